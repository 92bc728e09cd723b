//! Hellos, and the route requests that they may carry.

#![no_main]

use bytes::Bytes;
use hopcast_common::wire::{Hello, RouteRequest, Wire};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Ok(hello) = Hello::decode(Bytes::copy_from_slice(data)) {
        assert_eq!(Hello::decode(hello.encode()).as_ref(), Ok(&hello));
        if let Ok(request) = RouteRequest::decode(hello.payload) {
            assert_eq!(RouteRequest::decode(request.encode()), Ok(request));
        }
    }
});
