//! Admits a client to control: any on this machine, and others by the token.

use std::net::IpAddr;

use hyper::header::{AUTHORIZATION, FORWARDED, HOST, HeaderValue, WWW_AUTHENTICATE};
use hyper::http::uri::Authority;
use hyper::{HeaderMap, StatusCode};

use super::response::{Response, text};
use crate::control::Token;

/// What to answer instead, unless the client is admitted. A wrong token is refused even where none was needed.
pub fn refusal(headers: &HeaderMap, client: IpAddr, token: Option<&Token>) -> Option<Response> {
    let reason = match (token, headers.get(AUTHORIZATION)) {
        (Some(token), Some(offered)) if bearer(offered).is_some_and(|it| token.matches(it.as_bytes())) => {
            return None;
        }
        (Some(_), Some(_)) => "that is not this node's token",
        _ if is_local(headers, client) => return None,
        (Some(_), None) => "control from beyond loopback needs this node's token",
        (None, _) => {
            let reason =
                "control from beyond loopback needs a token: give the node --control-token-file FILE";
            return Some(text(StatusCode::FORBIDDEN, reason));
        }
    };
    let mut response = text(StatusCode::UNAUTHORIZED, reason);
    response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    Some(response)
}

fn bearer(header: &HeaderValue) -> Option<&str> {
    let (scheme, token) = header.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token.trim())
}

/// A reverse proxy's clients come from loopback too. It shows by its headers, or by the name that they asked for.
pub fn is_local(headers: &HeaderMap, client: IpAddr) -> bool {
    let names_loopback = |host: &HeaderValue| {
        Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
            let address = authority.host().trim_matches(['[', ']']).parse::<IpAddr>();
            authority.host().eq_ignore_ascii_case("localhost")
                || address.is_ok_and(|it| it.is_loopback() || it.is_unspecified())
        })
    };
    let is_proxied =
        [FORWARDED.as_str(), "x-forwarded-for", "x-real-ip"].iter().any(|it| headers.contains_key(*it));
    client.is_loopback() && !is_proxied && headers.get(HOST).is_none_or(names_loopback)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_elsewhere_is_not_local_whatever_host_it_names() {
        for host in ["localhost:7480", "127.0.0.1", "[::1]:7480", "0.0.0.0:7480"] {
            let headers = HeaderMap::from_iter([(HOST, HeaderValue::from_static(host))]);
            assert!(is_local(&headers, [127, 0, 0, 1].into()) && !is_local(&headers, [192, 0, 2, 7].into()));
        }
    }
}
