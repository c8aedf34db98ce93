//! A TCP proxy that cuts, refuses or freezes its connections on demand.

use std::sync::Arc;

use datafusion_flight_udf::Server;
use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

#[derive(Clone, Copy, PartialEq)]
pub enum Link {
    Up,
    Down,
    Frozen,
}

#[derive(Clone)]
pub struct Proxy {
    pub address: String,
    link: Arc<watch::Sender<Link>>,
}

impl Proxy {
    /// Runs on a thread of its own, until the last clone is dropped.
    pub fn to(target: &str) -> Self {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let (link, mut links) = watch::channel(Link::Up);
        let target = target.to_owned();
        let serve = async move {
            let listener = TcpListener::from_std(listener).unwrap();
            loop {
                tokio::select! {
                    biased;
                    changed = links.changed() => if changed.is_err() { return },
                    Ok((socket, _)) = listener.accept() => {
                        tokio::spawn(relay(socket, target.clone(), links.clone()));
                    }
                }
            }
        };
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        std::thread::spawn(move || runtime.block_on(serve));
        Self {
            address,
            link: Arc::new(link),
        }
    }

    pub fn server(&self) -> Server {
        self.address.parse().unwrap()
    }

    /// Ends the traffic on every open connection, even if the link stays up.
    pub fn set(&self, link: Link) {
        self.link.send_replace(link);
    }
}

async fn relay(mut client: TcpStream, target: String, mut links: watch::Receiver<Link>) {
    if *links.borrow_and_update() == Link::Up {
        let Ok(mut server) = TcpStream::connect(target).await else {
            return;
        };
        _ = (client.set_nodelay(true), server.set_nodelay(true));
        tokio::select! {
            biased;
            _ = links.changed() => {}
            _ = copy_bidirectional(&mut client, &mut server) => return,
        }
    }
    _ = links.wait_for(|link| *link != Link::Frozen).await;
}
