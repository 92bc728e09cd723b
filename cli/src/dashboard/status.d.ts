// The parts of status.json that the page reads.

export interface Status {
  name: string;
  uptime_s: number;
  nodes: { name: string; position: Position | null }[];
  links: Link[];
  routes: { to: string; path: string[] }[];
  streams: Passing[];
  sending: Sending[];
  receiving: Receiving[];
  counters: { forwarded: number; discarded: Record<string, Record<string, number>> };
  picture: { age_ms: number; estimated_psnr: number | null; estimated_mos: number | null } | null;
  events: MeshEvent[];
  relays: Relay[];
}

export interface Position {
  x: number;
  y: number;
}

export interface Link {
  from: string;
  to: string;
  capacity_kbps: number;
  load_kbps: number | null;
  delay_ms: number;
  queue_delay_ms: number;
  loss_out_pct: number;
  etx: number;
  suspect: boolean;
  signal_dbm: number | null;
}

export interface Passing {
  source: string;
  paths: string[][];
  bytes: number;
}

export interface Sending {
  stream: string;
  video_bytes: number;
  routes: { path: string[]; share: number }[];
}

export interface Receiving {
  source: string;
  stream: string;
  latency_ms: number;
  ended: boolean;
  frames_due: number;
  frames_missed: number;
  video_bytes: number;
  delay_ms: { last: number };
  routes: { path: string[]; share: number; links: Link[] }[];
}

export interface MeshEvent {
  at_s: number;
  node: string;
  text: string;
  warning: boolean;
}

export interface Relay {
  name: string;
  running: boolean;
}
