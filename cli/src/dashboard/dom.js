// Building the page. Names only ever enter it as text nodes, never as markup.

/** @param {string} id */
export function byId(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no #${id}`);
  return found;
}

/**
 * @param {string} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function html(tag, className = "", ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {(Node | string)[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  element.append(...children);
  set(element, attributes);
  return element;
}

/**
 * @param {Element} element
 * @param {Record<string, string | number>} attributes
 */
export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
}

/**
 * Gives `parent` one child for each key, keeping those it has, so that clicks, focus and animations survive.
 * @template T
 * @param {Element} parent
 * @param {Map<string, T>} items
 * @param {(item: T) => Element} create
 * @param {(element: Element, item: T) => void} [update]
 */
export function sync(parent, items, create, update) {
  const existing = new Map([...parent.children].map((child) => [child.getAttribute("data-key") ?? "", child]));
  for (const [key, child] of existing) if (!items.has(key)) child.remove();
  for (const [key, item] of items) {
    const child = existing.get(key) ?? parent.appendChild(create(item));
    child.setAttribute("data-key", key);
    update?.(child, item);
  }
}
