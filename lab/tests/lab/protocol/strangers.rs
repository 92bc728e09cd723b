//! Without the key, nobody reads video, moves a route or makes a node keep state.

use std::cell::RefCell;
use std::net::SocketAddr;
use std::rc::Rc;

use bytes::Bytes;
use hopcast_common::radio::{InterfaceId, Path};
use hopcast_common::{Bitrate, millis, secs};
use hopcast_lab::mesh::Software;
use hopcast_lab::{CAMERA, Lab, Seed, Sketch, VIEWER};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::{SETTLE, kbps, said};

#[test]
fn a_node_with_another_key_gets_nothing_and_is_named_once() {
    let mut lab = Sketch::default()
        .links("cam-a-b-base", kbps(12_000))
        .links("cam-stranger-base", kbps(54_000))
        .node("stranger", |node| node.software = Software::AnotherKey)
        .lab(Seed(1));
    lab.tap(|datagram| {
        assert_ne!(datagram.to, Some("stranger"));
        true
    });
    lab.stream(CAMERA, VIEWER, Bitrate::mbps(1));
    lab.run_for(secs(8));

    let stranger = lab.status("stranger").unwrap();
    assert_eq!((stranger.neighbours.len(), stranger.nodes.len()), (0, 1));
    assert_eq!(said(&lab, CAMERA, "has another key"), 1, "{}", lab.report());
    assert_eq!(lab.frames_missed(VIEWER), 0, "{}", lab.report());
}

#[test]
fn replays_and_garbage_leave_no_trace_and_no_mark_on_the_stream() {
    let (mut lab, recorded) =
        (Lab::chain(Seed(2), 2, kbps(24_000)), Rc::new(RefCell::new(Vec::<Bytes>::new())));
    let record = recorded.clone();
    lab.tap(move |datagram| {
        record.borrow_mut().extend((datagram.from == CAMERA).then(|| datagram.transmit.data.clone()));
        true
    });
    lab.stream(CAMERA, VIEWER, Bitrate::mbps(1));
    lab.run_for(SETTLE);

    let neighbours = |lab: &Lab| {
        lab.status("r1").unwrap().neighbours.iter().map(|it| (it.address, it.state)).collect::<Vec<_>>()
    };
    let (before, mut rng) = (neighbours(&lab), StdRng::seed_from_u64(2));
    for (n, datagram) in recorded.take().into_iter().enumerate() {
        let garbage: Bytes = (0..rng.random_range(0..1500)).map(|_| rng.random::<u8>()).collect();
        let elsewhere = SocketAddr::new(before[0].0.ip(), 1024 + n as u16);
        for remote in [before[0].0, before[1].0, elsewhere] {
            for data in [datagram.clone(), garbage.clone()] {
                lab.inject("r1", Path { interface: Some(InterfaceId(0)), remote }, data);
            }
        }
        lab.run_for(millis(2));
    }
    lab.run_for(secs(1));
    assert_eq!(neighbours(&lab), before);
    assert_eq!(lab.frames_missed(VIEWER), 0, "{}", lab.report());
}
