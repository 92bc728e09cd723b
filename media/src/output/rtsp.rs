//! An RTSP server with one stream, which its players share.

use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use gstreamer as gst;
use gstreamer::glib;
use gstreamer_app::AppSrc;
use gstreamer_rtsp_server::prelude::*;
use gstreamer_rtsp_server::{RTSPFilterResult, RTSPMedia, RTSPMediaFactory, RTSPServer};

use super::Address;
use super::address::{PAYLOAD_TYPE, SOUND_PAYLOAD_TYPE};
use super::packaging::{Cargo, Inlets, Packaging};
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
    inlets: Arc<Mutex<Option<Inlets>>>,
    main_loop: glib::MainLoop,
    thread: Option<JoinHandle<()>>,
}

impl Server {
    pub fn start(address: &Address, cargo: Cargo) -> Result<Self> {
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
        let inlets = Arc::default();
        let slot = Arc::clone(&inlets);
        factory.connect_media_configure(move |_, media| lend_inlets(media, &slot));

        let main_loop = glib::MainLoop::new(Some(&context), false);
        let running = main_loop.clone();
        let thread =
            thread::Builder::new().name("rtsp".into()).spawn(move || running.run()).or_cannot(&action)?;
        let started = Self { server, factory, inlets, main_loop, thread: Some(thread) };
        started.offer(cargo)?;
        if let Some(mounts) = started.server.mount_points() {
            mounts.add_factory(&format!("/{}", address.path.trim_matches('/')), started.factory.clone());
        }
        Ok(started)
    }

    /// Serves this from now on. Players that were promised something else are disconnected.
    pub fn offer(&self, cargo: Cargo) -> Result<()> {
        let Packaging { caps, parser, payloader, config_interval } = Packaging::of(cargo.video);
        [parser, payloader].into_iter().try_for_each(|name| pipeline::element(name).map(drop))?;
        let sound = cargo.sound.map(|codec| {
            let source = format!("appsrc name=sound is-live=true format=time caps={}", codec.caps());
            format!("{source} ! rtpopuspay name=pay1 pt={SOUND_PAYLOAD_TYPE}")
        });
        self.factory.set_launch(&format!(
            "( appsrc name=video is-live=true format=time caps={caps} ! {parser} \
             ! {payloader} name=pay0 pt={PAYLOAD_TYPE} config-interval={config_interval} {} )",
            sound.unwrap_or_default()
        ));
        self.disconnect_all();
        Ok(())
    }

    /// Where to put the frames, if anybody is watching.
    pub fn inlets(&self) -> Option<Inlets> {
        self.inlets.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn disconnect_all(&self) {
        if let Some(inlets) = self.inlets.lock().unwrap_or_else(PoisonError::into_inner).take() {
            inlets.close();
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

/// Keeps the media's inlets in `slot` until its last player leaves.
fn lend_inlets(media: &RTSPMedia, slot: &Arc<Mutex<Option<Inlets>>>) {
    let bin = media.element().downcast::<gst::Bin>().ok();
    let named = |name| bin.as_ref()?.by_name(name).and_downcast::<AppSrc>();
    let inlets = named("video").map(|video| Inlets { video, sound: named("sound") });
    slot.lock().unwrap_or_else(PoisonError::into_inner).clone_from(&inlets);
    let slot = Arc::clone(slot);
    media.connect_unprepared(move |_| {
        slot.lock().unwrap_or_else(PoisonError::into_inner).take_if(|lent| Some(&*lent) == inlets.as_ref());
    });
}
