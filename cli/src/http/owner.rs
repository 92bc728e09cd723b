//! Finds whether a client on loopback is the user that the node runs as, from the kernel's table of sockets.

use std::fs;
use std::net::{IpAddr, SocketAddr};
use std::os::unix::fs::MetadataExt;

/// The columns of `/proc/net/tcp`, as in proc_net(5).
const LOCAL_ADDRESS: usize = 1;
const STATE: usize = 3;
const UID: usize = 7;

/// A socket that is closing may have no owner any more, and then shows root's id.
const ESTABLISHED: &str = "01";

/// Whether the socket at `client` is this process's user's, or root's.
pub fn is_own_user(client: SocketAddr) -> bool {
    let (table, octets) = match client.ip() {
        IpAddr::V4(address) => ("/proc/net/tcp", address.octets().to_vec()),
        IpAddr::V6(address) => ("/proc/net/tcp6", address.octets().to_vec()),
    };
    let words = octets.as_chunks().0.iter().map(|&word| format!("{:08X}", u32::from_ne_bytes(word)));
    let address = format!("{}:{:04X}", String::from_iter(words), client.port());
    let (Ok(table), Ok(process)) = (fs::read_to_string(table), fs::metadata("/proc/self")) else {
        return false;
    };
    let rows = table.lines().map(|line| Vec::from_iter(line.split_whitespace()));
    let rows = Vec::from_iter(rows.filter(|row| row.len() > UID && row[LOCAL_ADDRESS] == address));
    // One port may be in use towards several servers, by several users.
    let is_own = |row: &Vec<&str>| {
        row[STATE] == ESTABLISHED && row[UID].parse().is_ok_and(|uid: u32| uid == 0 || uid == process.uid())
    };
    !rows.is_empty() && rows.iter().all(is_own)
}

#[cfg(test)]
mod tests {
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn a_connection_of_this_process_is_its_own_until_it_closes() {
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        let client = TcpStream::connect(server.local_addr().unwrap()).unwrap();
        let (_accepted, address) = server.accept().unwrap();
        assert!(is_own_user(address));
        client.shutdown(std::net::Shutdown::Both).unwrap();
        assert!(!is_own_user(address));
    }
}
