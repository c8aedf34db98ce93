use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::logical_expr::ScalarUDF;
use datafusion::prelude::SessionContext;

use crate::call::Function;
use crate::catalog::Catalog;
use crate::definition::Definition;
use crate::error::{Error, ErrorKind};
use crate::runtime;
use crate::server::Server;
use crate::udf::RemoteUdf;

/// The functions of one or more servers, kept current in the background.
///
/// Clones share their connections. It works from any runtime, and may be dropped anywhere.
///
/// ```
/// use datafusion_flight_udf::{ErrorKind, RemoteFunctions};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// // A server that is down is reported at once, by its address.
/// let error = RemoteFunctions::connect("unix:no-such.sock").await.unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Unavailable);
/// assert!(error.to_string().contains("no-such.sock"));
/// # }
/// ```
#[derive(Debug, Clone)]
pub struct RemoteFunctions(Arc<Catalog>);

impl RemoteFunctions {
    /// Connects to one server with the default settings. [`Server`] gives the syntax.
    pub async fn connect(server: &str) -> Result<Self, Error> {
        Self::builder().server(server.parse()?).connect().await
    }

    /// For several servers, or for settings.
    pub fn builder() -> Builder {
        Builder {
            servers: Vec::new(),
            pipelining: true,
        }
    }

    /// Registers the functions, and keeps them current for as long as the session lives, with or
    /// without this handle.
    ///
    /// A built-in or local function keeps its name, and a warning is logged. It is an error if the
    /// session has one of the names from another server. Attach before preparing statements:
    /// installing the planner rules makes the session forget them.
    pub fn attach(&self, ctx: &SessionContext) -> Result<(), Error> {
        self.0.attach(ctx)
    }

    /// Registers the functions as they are now, with no round trip and no later change. This suits
    /// a service that makes a context for each query.
    pub fn register(&self, state: &mut SessionState) {
        self.0.register(state);
    }

    /// Lists the functions now, and updates the attached sessions before it returns.
    ///
    /// A server that cannot be reached keeps its functions, and a name that has appeared on a second
    /// server stays with the first. Either is an error, and the other changes still apply.
    pub async fn refresh(&self) -> Result<(), Error> {
        runtime::run(self.0.clone().refresh()).await
    }

    /// The functions as they are now, in the order of their names.
    pub fn udfs(&self) -> Vec<Arc<ScalarUDF>> {
        self.0.snapshot().udfs.values().cloned().collect()
    }

    /// Binds the bytes of [`RemoteUdf::encode`] to this handle's server of the same prefix, with no
    /// round trip. Its calls get the encoded version or fail.
    pub fn decode(&self, bytes: &[u8]) -> Result<Arc<ScalarUDF>, Error> {
        let definition = Definition::decode(bytes)?;
        let (name, prefix) = (&definition.sql_name, definition.prefix());
        let mut candidates = self
            .0
            .backends
            .iter()
            .filter(|backend| backend.server.prefix == prefix);
        let owner = candidates
            .clone()
            .find(|backend| backend.has_function(name));
        let Some(backend) = owner.or_else(|| candidates.next()) else {
            let message = format!("no server with the prefix {prefix:?} is set up here");
            return Err(Error::new(ErrorKind::UnknownFunction, message).in_function(name));
        };
        let function = Function::new(Arc::new(definition), backend.clone());
        Ok(Arc::new(ScalarUDF::new_from_impl(RemoteUdf::new(
            function, None,
        ))))
    }
}

/// Sets up a [`RemoteFunctions`].
#[derive(Debug, Clone)]
#[must_use]
pub struct Builder {
    servers: Vec<Server>,
    pipelining: bool,
}

impl Builder {
    /// Adds a logical server.
    pub fn server(self, server: Server) -> Self {
        self.servers([server])
    }

    /// Adds several logical servers.
    pub fn servers(mut self, servers: impl IntoIterator<Item = Server>) -> Self {
        self.servers.extend(servers);
        self
    }

    /// Whether sessions [pipeline](crate::pipeline) their calls. They do by default. If not, each
    /// partition sends one batch at a time.
    pub fn pipelining(mut self, enabled: bool) -> Self {
        self.pipelining = enabled;
        self
    }

    /// Lists each server's functions. It fails, without retrying, if a server has no live replica
    /// or two servers have a function of one name.
    pub async fn connect(self) -> Result<RemoteFunctions, Error> {
        runtime::run(Catalog::connect(self.servers, self.pipelining))
            .await
            .map(RemoteFunctions)
    }
}
