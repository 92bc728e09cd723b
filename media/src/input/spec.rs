//! A source as the user names it.

use std::ffi::OsStr;
use std::fmt;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use crate::{Error, Result};

/// Where video comes from.
#[derive(Clone, PartialEq, Eq)]
pub enum SourceSpec {
    /// A video file, a folder of them, or an M3U list.
    File(PathBuf),
    /// Y4M on stdin.
    Stdin,
    /// [`Generated`](crate::Generated) video.
    Test,
    /// Something that GStreamer captures.
    Live(LiveSpec),
}

/// A source that may come and go. Its `Display` holds no password.
#[derive(Clone, PartialEq, Eq)]
pub enum LiveSpec {
    /// A V4L2 device.
    V4l2(PathBuf),
    /// The libcamera camera of this name, or the first.
    Libcamera(Option<String>),
    /// An RTSP server.
    Rtsp(Url),
    /// An address to listen on for RTP or MPEG-TS.
    Udp(Url),
    /// A file that describes an RTP session.
    Sdp(PathBuf),
    /// An SRT peer to call, or an address to listen on.
    Srt(Url),
    /// The start of a pipeline, as `gst-launch-1.0` takes it.
    Pipeline(String),
}

/// `scheme://[user:password@]host[:port][rest]`.
#[derive(Clone, PartialEq, Eq)]
pub struct Url {
    scheme: String,
    /// Still percent-encoded.
    pub(super) credentials: Option<String>,
    /// Without the brackets of an IPv6 address. Empty for any address of this machine.
    pub(super) host: String,
    pub(super) port: Option<u16>,
    /// The path and query, which some cameras and SRT put passwords in.
    pub(super) rest: String,
}

impl SourceSpec {
    /// Reads a command-line argument. An error never quotes it, as it may hold a password.
    pub fn parse(argument: &OsStr) -> Result<Self> {
        let path = Path::new(argument);
        let kind = path.metadata().map(|metadata| metadata.file_type());
        let text = argument.to_str().unwrap_or_default();
        let live = |spec| Ok(Self::Live(spec));
        match text {
            "-" => Ok(Self::Stdin),
            "test" => Ok(Self::Test),
            "libcamera" => live(LiveSpec::Libcamera(None)),
            // By name too, as a camera may be unplugged for now.
            _ if text.starts_with("/dev/video") || text.starts_with("/dev/v4l/") => {
                live(LiveSpec::V4l2(path.into()))
            }
            _ if kind.as_ref().is_ok_and(FileTypeExt::is_char_device) => live(LiveSpec::V4l2(path.into())),
            _ if kind.is_ok() && text.to_lowercase().ends_with(".sdp") => live(LiveSpec::Sdp(path.into())),
            _ if kind.is_ok() => Ok(Self::File(path.into())),
            _ => match text.split_once(':') {
                Some(("gst", description)) => live(LiveSpec::Pipeline(description.into())),
                Some(("libcamera", name)) => live(LiveSpec::Libcamera(Some(name.into()))),
                Some((scheme, rest)) if rest.starts_with("//") => {
                    live(LiveSpec::at(Url::parse(scheme, &rest[2..])?)?)
                }
                _ => Ok(Self::File(path.into())),
            },
        }
    }
}

impl LiveSpec {
    /// Whether it listens for the peer, instead of connecting to it.
    pub fn listens(&self) -> bool {
        match self {
            Self::Udp(_) | Self::Sdp(_) => true,
            Self::Srt(url) => url.host.is_empty() || url.rest.contains("mode=listener"),
            _ => false,
        }
    }

    fn at(url: Url) -> Result<Self> {
        let refuse = |problem: String| Err(Error::Unsupported(problem));
        match url.scheme.as_str() {
            "rtsp" | "rtsps" | "rtspt" if url.host.is_empty() => {
                refuse(format!("{url} needs a host, like rtsp://camera/stream"))
            }
            "rtsp" | "rtsps" | "rtspt" => Ok(Self::Rtsp(url)),
            "udp" | "rtp" | "mpegts" | "srt" if url.port.is_none_or(|port| port == 0) => {
                refuse(format!("{url} needs a port, like {}://:5600", url.scheme))
            }
            "udp" | "rtp" | "mpegts" => Ok(Self::Udp(url)),
            "srt" => Ok(Self::Srt(url)),
            other => refuse(format!(
                "{other}:// is not a source: use rtsp://, udp://, srt://, or gst:PIPELINE for anything else"
            )),
        }
    }
}

impl Url {
    fn parse(scheme: &str, text: &str) -> Result<Self> {
        let (authority, rest) = text.split_at(text.find(['/', '?']).unwrap_or(text.len()));
        let (credentials, address) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (host, port) = match address.rsplit_once(':') {
            Some((host, port)) if !address.ends_with(']') => (host, Some(port)),
            _ => (address, None),
        };
        let port = port.map(str::parse).transpose().map_err(|_| {
            Error::Unsupported(format!("the {scheme}:// address has a bad port: if its password has / or ? in it, write them as %2F and %3F"))
        })?;
        Ok(Self {
            scheme: scheme.to_lowercase(),
            credentials: (!credentials.is_empty()).then(|| credentials.to_owned()),
            host: host.trim_matches(['[', ']']).to_owned(),
            port,
            rest: rest.to_owned(),
        })
    }

    /// All of it but the credentials.
    pub(super) fn location(&self) -> String {
        format!("{self}{}", self.rest)
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host.contains(':') {
            true => write!(f, "{}://[{}]", self.scheme, self.host)?,
            false => write!(f, "{}://{}", self.scheme, self.host)?,
        }
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

impl fmt::Display for LiveSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::V4l2(path) | Self::Sdp(path) => path.display().fmt(f),
            Self::Libcamera(None) => f.write_str("libcamera"),
            Self::Libcamera(Some(name)) => write!(f, "libcamera:{name}"),
            Self::Rtsp(url) | Self::Udp(url) | Self::Srt(url) => url.fmt(f),
            Self::Pipeline(_) => f.write_str("the pipeline"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn live(text: &str) -> LiveSpec {
        match SourceSpec::parse(text.as_ref()) {
            Ok(SourceSpec::Live(spec)) => spec,
            _ => panic!("{text} is not live"),
        }
    }

    #[test]
    fn an_address_is_shown_without_its_secrets() {
        assert_eq!(live("rtsp://admin:p@ss@[::1]:554/main?token=1").to_string(), "rtsp://[::1]:554");
        assert_eq!(live("SRT://:9000?passphrase=0123456789").to_string(), "srt://:9000");
        let refusal = SourceSpec::parse("rtsp://admin:se/cret@camera/".as_ref()).err().unwrap().to_string();
        assert!(refusal.contains("%2F") && !refusal.contains("cret"), "{refusal}");
    }

    #[test]
    fn listening_addresses_read_as_vlc_and_ffmpeg_write_them() {
        for text in ["udp://:5600", "udp://@:5600", "rtp://0.0.0.0:5600", "mpegts://[::]:5600"] {
            assert!(matches!(live(text), LiveSpec::Udp(Url { port: Some(5600), .. })), "{text}");
        }
        assert!(SourceSpec::parse("udp://0.0.0.0".as_ref()).is_err());
    }

    #[test]
    fn any_other_name_is_a_file() {
        for name in ["take 2: 100%!.mp4", "./test", "видео.mkv"] {
            assert!(SourceSpec::parse(name.as_ref()).unwrap() == SourceSpec::File(name.into()), "{name}");
        }
    }
}
