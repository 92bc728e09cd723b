//! What follows the `?` of a request. Unknown parameters are ignored, since viewers add their own to defeat caches.

use hopcast_common::Name;
use percent_encoding::percent_decode_str;

use crate::monitor::StreamName;

/// The keys and values of a query or a form. A key alone has an empty value.
pub fn pairs(text: &str) -> impl Iterator<Item = (String, String)> {
    let decode = |text: &str| percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned();
    text.split('&').filter(|pair| !pair.is_empty()).map(move |pair| {
        let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
        (decode(key), decode(value))
    })
}

#[derive(Default)]
pub struct Query {
    source: Option<Name>,
    stream: Option<Name>,
    /// The codecs that a browser decodes, as the status names them.
    pub codecs: Vec<String>,
}

impl Query {
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut query = Self::default();
        for (key, value) in pairs(text) {
            let name = || value.parse().map(Some).map_err(|error| format!("{key}: {error}"));
            match key.as_str() {
                "source" => query.source = name()?,
                "stream" => query.stream = name()?,
                "codecs" => query.codecs = value.split(',').map(String::from).collect(),
                _ => {}
            }
        }
        Ok(query)
    }

    /// The stream that is asked for, among those that are `known`; `None` if none is asked for.
    pub fn choose(&self, known: impl IntoIterator<Item = StreamName>) -> Result<Option<StreamName>, String> {
        if self.source.is_none() && self.stream.is_none() {
            return Ok(None);
        }
        let fits = |wanted: &Option<Name>, found: &Name| wanted.as_ref().is_none_or(|wanted| wanted == found);
        let mut chosen =
            known.into_iter().filter(|it| fits(&self.source, &it.source) && fits(&self.stream, &it.stream));
        match (chosen.next(), chosen.next()) {
            (Some(one), None) => Ok(Some(one)),
            (Some(one), Some(other)) => {
                Err(format!("that could be {one} or {other}: give both source and stream"))
            }
            (None, _) => {
                Err("no such stream has reached this node: /status.json lists those that have".into())
            }
        }
    }
}
