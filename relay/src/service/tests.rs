use bytes::Bytes;
use hopcast_common::ip::MTU;
use hopcast_common::wire::{Chunk, Segment, Service, ServiceMessage, Wire};
use hopcast_common::{Instant, Size, millis, secs};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use super::fair_queue::FairQueue;
use super::flow::FlowId;
use super::reorder::ReorderBuffer;

const NOW: Instant = Instant::ZERO;

fn drain(queue: &mut FairQueue) -> Vec<Vec<Chunk>> {
    std::iter::from_fn(|| Some(queue.pop_segment(NOW)).filter(|chunks| !chunks.is_empty())).collect()
}

/// Numbered messages of these flows and sizes, and the segments that they make.
fn packed(shapes: &[(u8, usize)]) -> (Vec<(FlowId, Bytes)>, Vec<Vec<Chunk>>) {
    let message = |(n, &(flow, size))| (FlowId(flow), (n..n + size).map(|byte: usize| byte as u8).collect());
    let (messages, mut queue) =
        (Vec::from_iter(shapes.iter().enumerate().map(message)), FairQueue::default());
    assert!(messages.iter().cloned().all(|(flow, message)| queue.push(NOW, flow, message)));
    (messages, drain(&mut queue))
}

/// What has come out a second after these segments, flow by flow.
fn unpacked(segments: Vec<Vec<Chunk>>) -> Vec<(FlowId, Bytes)> {
    let (mut buffer, mut received) = (ReorderBuffer::default(), Vec::new());
    segments
        .into_iter()
        .flatten()
        .for_each(|it| buffer.insert(NOW, it, |flow, body| received.push((flow, body))));
    buffer.advance(NOW + secs(1), |flow, body| received.push((flow, body)));
    assert_eq!(buffer.next_due(), None);
    received.sort_by_key(|&(flow, _)| flow);
    received
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn each_flow_comes_out_whole_and_in_order_though_segments_are_shuffled_and_repeated(
        shapes in prop::collection::vec((0..4u8, prop_oneof![1..60usize, 1..=MTU]), 1..60),
        seed: u64,
    ) {
        let (mut sent, mut segments) = packed(&shapes);
        for chunks in &segments {
            let segment = Segment { video_delay: None, chunks: chunks.clone() };
            prop_assert!(segment.encode().len() <= ServiceMessage::MAX_BODY);
        }
        segments.extend_from_within(..);
        segments.shuffle(&mut StdRng::seed_from_u64(seed));
        sent.sort_by_key(|&(flow, _)| flow);
        prop_assert_eq!(unpacked(segments), sent);
    }

    #[test]
    fn a_lost_segment_costs_only_the_messages_that_it_had_a_part_of(
        shapes in prop::collection::vec((0..4u8, 8..=MTU), 1..60),
        lost: prop::sample::Index,
    ) {
        let (mut sent, mut segments) = packed(&shapes);
        let lost = segments.remove(lost.index(segments.len()));
        let received = unpacked(segments);
        sent.sort_by_key(|&(flow, _)| flow);
        let mut rest = sent.iter();
        prop_assert!(received.iter().all(|message| rest.any(|other| other == message)));
        prop_assert!((1..=lost.len()).contains(&(sent.len() - received.len())));
    }
}

#[test]
fn a_gap_holds_up_only_its_own_flow_and_not_for_long() {
    let (mut buffer, mut received) = (ReorderBuffer::default(), Vec::new());
    for (flow, number) in [(1, 1), (2, 0)] {
        let chunk = Chunk { flow, number, opens: true, closes: true, data: Bytes::new() };
        buffer.insert(NOW, chunk, |flow, _| received.push(flow.0));
    }
    assert_eq!((&received[..], buffer.next_due()), (&[2][..], Some(NOW + millis(400))));
}

#[test]
fn flows_of_large_and_small_packets_get_equal_shares() {
    let shapes = [vec![(1, MTU); 100], vec![(2, 100); 1500]].concat();
    let early = packed(&shapes).1.into_iter().take(100).flatten();
    let lead: isize = early.map(|it| it.data.len() as isize * if it.flow == 1 { 1 } else { -1 }).sum();
    assert!(lead.unsigned_abs() < 2 * MTU, "{lead}");
}

#[test]
fn a_flood_loses_its_own_packets_and_a_service_is_told_to_wait() {
    let (mut queue, backfill) = (FairQueue::default(), FlowId::of_service(Service::Backfill));
    let mut taken = |flow, count| (0..count).filter(|_| queue.push(NOW, flow, vec![0; 1024].into())).count();
    assert_eq!([taken(FlowId(1), 10), taken(backfill, 1000), taken(FlowId(2), 10_000)], [10, 256, 10_000]);
    assert_eq!([FlowId(1), backfill].map(|flow| queue.backlog(flow).as_bytes()), [10 << 10, 256 << 10]);
    let kept = queue.backlog(FlowId(2)).as_bytes() as u64 / 1024;
    assert!(kept < 4096 && kept + queue.take_dropped() == 10_000, "{kept}");
}

#[test]
fn a_flow_is_sparse_until_it_sends_much_and_again_soon_after() {
    let mut queue = FairQueue::default();
    let mut is_sparse = |ms, size| queue.meter(NOW + millis(ms), FlowId(1), Size::bytes(size));
    assert!((0..100).all(|n| is_sparse(20 * n, 100)));
    assert_eq!((2000..3000).filter(|&ms| is_sparse(ms, MTU)).count(), 3);
    assert!(is_sparse(3300, 100));
}
