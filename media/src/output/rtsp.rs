//! An RTSP server with one stream, which its players share.

use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use gstreamer as gst;
use gstreamer::glib;
use gstreamer_app::AppSrc;
use gstreamer_rtsp_server::prelude::*;
use gstreamer_rtsp_server::{RTSPFilterResult, RTSPMedia, RTSPMediaFactory, RTSPServer};
use hopcast_common::video::Codec;

use super::Address;
use super::address::PAYLOAD_TYPE;
use super::restream::Packaging;
use crate::error::Attempt;
use crate::{Result, pipeline};

/// More players than a radio link or a small computer can serve.
const MAX_SESSIONS: u32 = 64;

/// How often the sessions of players that vanished are cleared away.
const TIDY_INTERVAL_S: u32 = 2;

pub(super) struct Server {
    server: RTSPServer,
    factory: RTSPMediaFactory,
    /// The head of the pipeline, which exists only while there are players.
    source: Arc<Mutex<Option<AppSrc>>>,
    main_loop: glib::MainLoop,
    thread: Option<JoinHandle<()>>,
}

impl Server {
    pub fn start(address: &Address, codec: Codec) -> Result<Self> {
        pipeline::init()?;
        let action = format!("serve {address}");
        let host = if address.host.is_empty() { "0.0.0.0" } else { &address.host };
        let server = RTSPServer::new();
        server.set_address(host);
        server.set_service(&address.port.to_string());
        let context = glib::MainContext::new();
        // Unlike `attach`, this says why it fails.
        let listener =
            server.create_source(gstreamer_rtsp_server::gio::Cancellable::NONE).or_cannot(&action)?;
        listener.attach(Some(&context));
        limit_sessions(&server, &context);

        let factory = RTSPMediaFactory::new();
        factory.set_shared(true);
        let source = Arc::default();
        let slot = Arc::clone(&source);
        factory.connect_media_configure(move |_, media| lend_source(media, &slot));

        let main_loop = glib::MainLoop::new(Some(&context), false);
        let running = main_loop.clone();
        let thread =
            thread::Builder::new().name("rtsp".into()).spawn(move || running.run()).or_cannot(&action)?;
        let started = Self { server, factory, source, main_loop, thread: Some(thread) };
        started.offer(codec)?;
        if let Some(mounts) = started.server.mount_points() {
            mounts.add_factory(&format!("/{}", address.path.trim_matches('/')), started.factory.clone());
        }
        Ok(started)
    }

    /// Serves this codec from now on. Players that were promised another are disconnected.
    pub fn offer(&self, codec: Codec) -> Result<()> {
        let Packaging { caps, parser, payloader, config_interval } = Packaging::of(codec);
        [parser, payloader].into_iter().try_for_each(|name| pipeline::element(name).map(drop))?;
        self.factory.set_launch(&format!(
            "( appsrc name=source is-live=true format=time caps={caps} ! {parser} \
             ! {payloader} name=pay0 pt={PAYLOAD_TYPE} config-interval={config_interval} )"
        ));
        self.disconnect_all();
        Ok(())
    }

    /// Where to put the frames, if anybody is watching.
    pub fn source(&self) -> Option<AppSrc> {
        self.source.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn disconnect_all(&self) {
        if let Some(source) = self.source.lock().unwrap_or_else(PoisonError::into_inner).take() {
            // It fails only if the pipeline has stopped already.
            let _ = source.end_of_stream();
        }
        if let Some(pool) = self.server.session_pool() {
            pool.filter(Some(&mut |_, _| RTSPFilterResult::Remove));
        }
        self.server.client_filter(Some(&mut |_, _| RTSPFilterResult::Remove));
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.disconnect_all();
        // From inside the loop, as a request made before it runs would be forgotten.
        let main_loop = self.main_loop.clone();
        let quit = glib::idle_source_new(None, glib::Priority::DEFAULT, move || {
            main_loop.quit();
            glib::ControlFlow::Break
        });
        quit.attach(Some(&self.main_loop.context()));
        self.thread.take().map(JoinHandle::join);
    }
}

fn limit_sessions(server: &RTSPServer, context: &glib::MainContext) {
    let Some(pool) = server.session_pool() else { return };
    pool.set_max_sessions(MAX_SESSIONS);
    let tidy = glib::timeout_source_new_seconds(TIDY_INTERVAL_S, None, glib::Priority::DEFAULT, move || {
        pool.cleanup();
        glib::ControlFlow::Continue
    });
    tidy.attach(Some(context));
}

/// Keeps the media's source in `slot` until its last player leaves.
fn lend_source(media: &RTSPMedia, slot: &Arc<Mutex<Option<AppSrc>>>) {
    let bin = media.element().downcast::<gst::Bin>().ok();
    let source = bin.and_then(|bin| bin.by_name("source")?.downcast::<AppSrc>().ok());
    slot.lock().unwrap_or_else(PoisonError::into_inner).clone_from(&source);
    let slot = Arc::clone(slot);
    media.connect_unprepared(move |_| {
        slot.lock().unwrap_or_else(PoisonError::into_inner).take_if(|lent| Some(&*lent) == source.as_ref());
    });
}
