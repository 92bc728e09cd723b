//! ONVIF's SOAP 1.2 calls, signed with a WS-Security UsernameToken.

use std::time::Instant;

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use roxmltree::{Document, Node};
use time::{Date, Month, UtcDateTime};

use super::address::Credentials;
use super::control::Failure;
use super::http::Client;
use crate::random::random_u32;

const WSS: &str = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss";

/// One of a camera's services.
#[derive(Clone)]
pub struct Service {
    pub path: String,
    pub namespace: &'static str,
    /// The customary one, since some cameras match it as text.
    pub prefix: &'static str,
}

pub struct Soap {
    client: Client,
    /// The camera's time, and when it was read. Calls are signed from then on.
    clock: Option<(UtcDateTime, Instant)>,
}

impl Soap {
    /// Reads the camera's clock, since it refuses a token whose time is a few seconds from its own.
    pub fn connect(client: Client, device: &Service) -> Result<Self, Failure> {
        let mut soap = Self { client, clock: None };
        let time = match soap.call(device, "GetSystemDateAndTime", "", time_in) {
            Ok(time) => time,
            // Some cameras want even this call signed.
            Err(Failure::Unauthorised | Failure::Refused(_)) => None,
            Err(failure) => return Err(failure),
        };
        soap.clock = Some((time.unwrap_or_else(|| std::time::SystemTime::now().into()), Instant::now()));
        Ok(soap)
    }

    /// Calls an `operation` whose element holds the XML `arguments`, and gives `read` the reply's body.
    pub fn call<T>(
        &mut self,
        service: &Service,
        operation: &str,
        arguments: &str,
        read: impl FnOnce(Node) -> T,
    ) -> Result<T, Failure> {
        let Service { path, namespace, prefix } = service;
        let signer = self.client.credentials().cloned().zip(self.clock);
        let envelope = || {
            let header = signer.as_ref().map(|(credentials, (time, read_at))| {
                let now = time.saturating_add(read_at.elapsed().try_into().unwrap_or_default());
                security_header(credentials, [(); 4].map(|()| random_u32().to_ne_bytes()).as_flattened(), now)
            });
            format!(
                "<?xml version=\"1.0\" encoding=\"UTF-8\"?><s:Envelope xmlns:s=\"http://www.w3.org/2003/05/soap-envelope\">\
                 {}<s:Body><{prefix}:{operation} xmlns:{prefix}=\"{namespace}\">{arguments}</{prefix}:{operation}>\
                 </s:Body></s:Envelope>",
                header.unwrap_or_default()
            )
        };
        let content_type = format!("application/soap+xml; charset=utf-8; action=\"{namespace}/{operation}\"");
        let reply = self.client.post(path, &content_type, &envelope)?;
        let document = Document::parse(reply.body.trim()).ok();
        let body = document.as_ref().and_then(|document| find(document.root(), &["Envelope", "Body"]));
        match (body.and_then(|body| find(body, &["Fault"])), body) {
            (Some(fault), _) => Err(self.failure(operation, fault)),
            (None, Some(body)) if reply.status.is_success() => Ok(read(body)),
            _ => {
                reply.success(operation)?;
                Err(Failure::Refused(format!("its answer to {operation} is not ONVIF")))
            }
        }
    }

    /// The camera's own words, made fit for the log.
    pub fn quote(&self, text: &str) -> String {
        self.client.quote(text)
    }

    fn failure(&self, operation: &str, fault: Node) -> Failure {
        let code = all(fault, "Value").last().and_then(|code| code.text()).unwrap_or_default().trim();
        if ["NotAuthorized", "FailedAuthentication"].iter().any(|name| code.ends_with(name)) {
            return Failure::Unauthorised;
        }
        let reason = text(fault, &["Reason", "Text"]).unwrap_or(code);
        Failure::Refused(format!("it refuses {operation}: {}", self.quote(reason)))
    }
}

/// The password's digest is as in section 3.1 of the UsernameToken Profile 1.0.
fn security_header(Credentials { user, password }: &Credentials, nonce: &[u8], now: UtcDateTime) -> String {
    let ((year, month, day), (hour, minute, second)) = (now.to_calendar_date(), now.as_hms());
    let created = format!("{year:04}-{:02}-{day:02}T{hour:02}:{minute:02}:{second:02}Z", u8::from(month));
    let hash = digest(&SHA1_FOR_LEGACY_USE_ONLY, &[nonce, created.as_bytes(), password.as_bytes()].concat());
    let (user, hash, nonce) = (escape(user), BASE64_STANDARD.encode(hash), BASE64_STANDARD.encode(nonce));
    format!(
        "<s:Header><wsse:Security xmlns:wsse=\"{WSS}-wssecurity-secext-1.0.xsd\" \
         xmlns:wsu=\"{WSS}-wssecurity-utility-1.0.xsd\"><wsse:UsernameToken><wsse:Username>{user}</wsse:Username>\
         <wsse:Password Type=\"{WSS}-username-token-profile-1.0#PasswordDigest\">{hash}</wsse:Password>\
         <wsse:Nonce EncodingType=\"{WSS}-soap-message-security-1.0#Base64Binary\">{nonce}</wsse:Nonce>\
         <wsu:Created>{created}</wsu:Created></wsse:UsernameToken></wsse:Security></s:Header>"
    )
}

fn time_in(reply: Node) -> Option<UtcDateTime> {
    let part = |name| number(reply, &["UTCDateTime", name]);
    let small = |name| u8::try_from(part(name)?).ok();
    let month = Month::try_from(small("Month")?).ok()?;
    let date = Date::from_calendar_date(part("Year")?.try_into().ok()?, month, small("Day")?).ok()?;
    Some(date.with_hms(small("Hour")?, small("Minute")?, small("Second")?).ok()?.as_utc())
}

/// The elements of this name within `node`, in any namespace.
pub fn all<'a, 'x>(node: Node<'a, 'x>, name: &str) -> impl Iterator<Item = Node<'a, 'x>> {
    node.descendants().skip(1).filter(move |node| node.tag_name().name() == name)
}

/// The first element that has the last of these names, each at any depth within the one before.
pub fn find<'a, 'x>(node: Node<'a, 'x>, names: &[&str]) -> Option<Node<'a, 'x>> {
    let [name, rest @ ..] = names else { return Some(node) };
    all(node, name).find_map(|inner| find(inner, rest))
}

pub fn text<'a>(node: Node<'a, '_>, names: &[&str]) -> Option<&'a str> {
    find(node, names)?.text().map(str::trim)
}

pub fn number(node: Node, names: &[&str]) -> Option<u32> {
    text(node, names)?.parse().ok()
}

/// `text` as an element's content or an attribute's value.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_token_is_that_of_the_example_in_onvifs_programmers_guide() {
        let clock = "<r><UTCDateTime><Time><Hour>7</Hour><Minute>50</Minute><Second>45</Second></Time>\
                     <Date><Year>2010</Year><Month>9</Month><Day>16</Day></Date></UTCDateTime></r>";
        let now = time_in(Document::parse(clock).unwrap().root()).unwrap();
        let credentials = Credentials { user: "a<b&c".into(), password: "userpassword".into() };
        let header =
            security_header(&credentials, &BASE64_STANDARD.decode("LKqI6G/AikKCQrN0zqZFlg==").unwrap(), now);
        for part in [">tuOSpGlFlIXsozq4HFNeeGeFLEI=<", ">2010-09-16T07:50:45Z<", ">a&lt;b&amp;c<"] {
            assert!(header.contains(part), "{header}");
        }
    }
}
