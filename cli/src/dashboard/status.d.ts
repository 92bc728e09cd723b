// The parts of status.json that the page reads, and the records of /live.

export interface Status {
  name: string;
  uptime_s: number;
  nodes: { name: string; position: Position | null }[];
  links: Link[];
  latency_ms: number;
  routes: { to: string; path: string[] }[];
  streams: Passing[];
  sending: Sending[];
  receiving: Receiving[];
  counters: { forwarded: number; discarded: Record<string, Record<string, number>> };
  archives: { stream: string; bytes: number; limit_bytes: number; fault: string | null; summary: string }[];
  backfill: Backfill[];
  events: MeshEvent[];
  relays: Relay[];
  controllable: boolean;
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
  signal_dbm: number | null;
  age_ms: number | null;
  in_use: boolean;
  grade: "good" | "fair" | "poor" | "down";
  flaw: "silence" | "delay" | "queue" | "loss" | "margin" | null;
}

export interface Passing {
  source: string;
  session: number;
  paths: string[][];
  bytes: number;
}

export interface StreamName {
  source: string;
  stream: string;
}

export type State = "starting" | "live" | "paused" | "late" | "no_frames" | "silent" | "no_route" | "ended";

interface StreamEnd extends StreamName {
  state: State;
  summary: string;
  latency_ms: number;
  video_bytes: number;
  routes: { path: string[]; share: number; in_use?: boolean }[];
  margins: Margin[];
}

export interface Margin {
  path: string[];
  from: string;
  to: string;
  margin_db: number;
  trend_db_per_s: number;
  fails_in_s: number | null;
  state: "ok" | "covered" | "low";
  has_signal: boolean;
  is_lower_bound: boolean;
}

export interface Sending extends StreamEnd {
  viewers: { name: string }[];
  frames_sent: number;
  frames_skipped: number;
}

export interface Fraction {
  num: number;
  den: number;
}

export interface Receiving extends StreamEnd {
  format: { codec: string; video: { width: number; height: number; frame_rate: Fraction; pixel_aspect: Fraction } };
  sound: object | null;
  missed_pct: number | null;
  delay_ms: { last: number };
  picture: { estimated_psnr: number | null; estimated_mos: number | null } | null;
}

export interface Backfill extends StreamName {
  viewer: string;
  state: "waiting" | "no_archive" | "fetching" | "up_to_date" | "complete";
  segments_held: number;
  segments_left: number;
  fault: string | null;
  summary: string;
}

export interface MeshEvent {
  id: number;
  at_s: number;
  node: string;
  text: string;
  warning: boolean;
}

export interface Relay {
  name: string;
  running: boolean;
}

export interface FrameHead extends StreamName {
  run: number;
  track: "video" | "sound";
  time_ms: number;
  due_ms: number;
  /** Where decoding can start. */
  mime: string | null;
}

export type RecordHead = (FrameHead | { clock_ms: number }) & { bytes: [number, number] };

export interface Frame extends FrameHead {
  header: Uint8Array<ArrayBuffer>;
  data: Uint8Array<ArrayBuffer>;
  /** When the node shows it, by `performance.now()`. */
  dueAt: number;
}
