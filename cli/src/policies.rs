//! `hopcast policies`, and the flags that adjust a policy.

use anyhow::Result;
use hopcast_routing::policy::{self, Policy};
use hopcast_routing::{Aid, Tuning};
use serde_json::json;

use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// Print the list as JSON, with each policy's aids
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    if args.json {
        let policies: Vec<_> = policy::ALL.iter().copied().map(describe).collect();
        return output::print_json(&json!({ "version": 1, "policies": policies }));
    }
    let width = policy::ALL.iter().map(|policy| policy.name.len()).max().unwrap_or(0);
    policy::ALL.iter().try_for_each(|Policy { name, summary, source, .. }| {
        output::print(format!("{name:width$}  {summary} ({source})"))
    })
}

fn describe(policy: &Policy) -> serde_json::Value {
    let aids: Vec<_> =
        Aid::NAMED.iter().filter(|(_, aid)| policy.aids.has(*aid)).map(|(name, _)| name).collect();
    json!({
        "name": policy.name,
        "summary": policy.summary,
        "source": policy.source,
        "on_demand": policy.discovery.is_some(),
        "aids": aids,
    })
}

/// Changes to the help that a policy gives a stream.
#[derive(Clone, Default, clap::Args)]
pub struct AidFlags {
    /// Aids to add to the policy's: repair, detours, importance, adaptation, multipath, parity, resend,
    /// late-packets, key-on-demand
    #[arg(long, value_name = "AID,...", value_delimiter = ',')]
    pub with: Vec<Aid>,
    /// Aids to take from the policy's
    #[arg(long, value_name = "AID,...", value_delimiter = ',')]
    pub without: Vec<Aid>,
}

/// The settings of a policy.
#[derive(Clone, Default, clap::Args)]
pub struct TuningFlags {
    /// For mdr: how many lost packets ruin an I frame, and a P frame [default: 1,1]
    #[arg(long, value_name = "I,P", value_parser = parse_sensitivity)]
    sensitivity: Option<[u8; 2]>,
    /// This stream's rank where streams compete, from 0 to 7; each step doubles its share [default: 0]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(..=i64::from(Tuning::MAX_PRIORITY)))]
    priority: Option<u8>,
    /// Claim no priority: auto serves this stream after video, and rx-aware drops it to make room
    #[arg(long)]
    pub best_effort: bool,
}

impl TuningFlags {
    pub fn tuning(&self) -> Tuning {
        let usual = Tuning::default();
        Tuning {
            sensitivity: self.sensitivity.unwrap_or(usual.sensitivity),
            priority: self.priority.unwrap_or(usual.priority),
        }
    }
}

fn parse_sensitivity(text: &str) -> Result<[u8; 2], &'static str> {
    let count = |text: &str| text.trim().parse().ok().filter(|&count| count > 0);
    let pair = text.split_once(',').and_then(|(i, p)| Some([count(i)?, count(p)?]));
    pair.ok_or("give two counts from 1 to 255, like 2,4")
}
