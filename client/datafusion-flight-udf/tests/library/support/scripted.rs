//! A Flight server that answers each batch as its script says.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::{DataType, Field, Int32Type, Schema};
use arrow::ipc::writer::IpcWriteOptions;
use arrow_flight::decode::{DecodedPayload, FlightDataDecoder};
use arrow_flight::flight_service_server::{FlightService, FlightServiceServer};
use arrow_flight::utils::batches_to_flight_data;
use arrow_flight::*;
use datafusion_flight_udf::Server;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use tokio::sync::mpsc;
use tokio_stream::wrappers::{TcpListenerStream, UnboundedReceiverStream};
use tonic::metadata::MetadataValue;
use tonic::{Code, Request, Response, Status, Streaming};

type Reply<T> = std::result::Result<Response<T>, Status>;
type Items<T> = BoxStream<'static, std::result::Result<T, Status>>;
type Script = dyn Fn(usize, &RecordBatch) -> Vec<Step> + Send + Sync;

pub enum Step {
    Send(FlightData),
    Fail(Status),
    Wait(Duration),
    /// Until the caller cancels.
    Hang,
    End,
}

pub fn send(columns: Vec<ArrayRef>, marks: &'static str) -> Step {
    let batch = RecordBatch::try_from_iter(columns.into_iter().map(|column| ("", column))).unwrap();
    let data = batches_to_flight_data(&batch.schema(), vec![batch])
        .unwrap()
        .pop()
        .unwrap();
    Step::Send(data.with_app_metadata(marks))
}

pub fn plus(amount: i32, batch: &RecordBatch) -> Step {
    let sums = batch
        .column(0)
        .as_primitive::<Int32Type>()
        .unary::<_, Int32Type>(|x| x + amount);
    send(vec![Arc::new(sums)], "")
}

pub fn status(code: Code, message: &str, trailer: &str) -> Status {
    let mut status = Status::new(code, message);
    let trailer = MetadataValue::from_bytes(trailer.as_bytes());
    status
        .metadata_mut()
        .insert_bin("flight-udf-error-bin", trailer);
    status
}

#[derive(Clone)]
pub struct Function {
    pub name: &'static str,
    pub args: Vec<Field>,
    pub results: Vec<Field>,
    pub metadata: HashMap<String, String>,
    /// The reply's schema, if it is not the declared one.
    pub reply: Option<Schema>,
    /// Gets the number of batches that the server has had before this one. If the function is
    /// `numbered`, only those of the same stream count.
    pub script: Arc<Script>,
}

impl Function {
    /// `f(x: Int32) -> Int32`, as on a plain server.
    pub fn plain(
        script: impl Fn(usize, &RecordBatch) -> Vec<Step> + Send + Sync + 'static,
    ) -> Self {
        Self {
            name: "f",
            args: vec![Field::new("x", DataType::Int32, true)],
            results: vec![Field::new("y", DataType::Int32, true)],
            metadata: HashMap::new(),
            reply: None,
            script: Arc::new(script),
        }
    }

    pub fn immutable(
        script: impl Fn(usize, &RecordBatch) -> Vec<Step> + Send + Sync + 'static,
    ) -> Self {
        Self::plain(script)
            .with("version", "v1")
            .with("volatility", "immutable")
    }

    pub fn adding(amount: i32) -> Self {
        Self::immutable(move |_, batch| vec![plus(amount, batch)])
            .with("version", &format!("v{amount}"))
    }

    pub fn with(mut self, key: &str, value: &str) -> Self {
        self.metadata
            .insert(format!("flight_udf.{key}"), value.into());
        self
    }

    pub fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    fn info(&self) -> FlightInfo {
        let schema = Schema::new_with_metadata(
            [&self.args[..], &self.results].concat(),
            self.metadata.clone(),
        );
        let info = FlightInfo::new().try_with_schema(&schema).unwrap();
        info.with_descriptor(FlightDescriptor::new_path(vec![self.name.into()]))
            .with_total_records(self.args.len() as i64)
    }
}

#[derive(Default)]
pub struct State {
    pub active: Mutex<Vec<Function>>,
    /// Versions that can be called but are not listed.
    pub retained: Mutex<Vec<Function>>,
    pub batches: Mutex<Vec<(RecordBatch, String)>>,
    pub streams: AtomicUsize,
    pub open_streams: AtomicUsize,
    pub listings: AtomicUsize,
}

pub struct Scripted {
    pub address: String,
    pub state: Arc<State>,
    runtime: Option<tokio::runtime::Runtime>,
}

impl Scripted {
    pub fn start(functions: impl IntoIterator<Item = Function>) -> Self {
        let state = Arc::new(State {
            active: Mutex::new(Vec::from_iter(functions)),
            ..State::default()
        });
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        let service = FlightServiceServer::new(Service(state.clone()));
        runtime.spawn(async {
            let connections =
                TcpListenerStream::new(tokio::net::TcpListener::from_std(listener).unwrap());
            let connections = connections.inspect_ok(|socket| _ = socket.set_nodelay(true));
            tonic::transport::Server::builder()
                .serve_with_incoming(service, connections)
                .await
        });
        Self {
            address,
            state,
            runtime: Some(runtime),
        }
    }

    pub fn server(&self) -> Server {
        self.address.parse().unwrap()
    }

    pub fn batch_count(&self) -> usize {
        self.state.batches.lock().unwrap().len()
    }

    pub fn deploy(&self, functions: impl IntoIterator<Item = Function>) {
        let mut active = self.state.active.lock().unwrap();
        self.state.retained.lock().unwrap().append(&mut active);
        active.extend(functions);
    }
}

impl Drop for Scripted {
    fn drop(&mut self) {
        self.runtime.take().unwrap().shutdown_background();
    }
}

struct Service(Arc<State>);

async fn exchange(
    state: &State,
    mut input: Streaming<FlightData>,
    output: mpsc::UnboundedSender<std::result::Result<FlightData, Status>>,
) -> Option<()> {
    let first = input.message().await.ok()??;
    let path = first.flight_descriptor.clone()?.path;
    let known = [&state.active, &state.retained]
        .map(|list| list.lock().unwrap().clone())
        .concat();
    let is_asked_for =
        |f: &Function| f.name == path[0] && f.metadata.get("flight_udf.version") == path.get(1);
    let Some(function) = known.into_iter().find(is_asked_for) else {
        let trailer = r#"{"kind":"unknown_version","notStarted":true}"#;
        return output
            .send(Err(status(Code::NotFound, "no such version", trailer)))
            .ok();
    };
    let mut in_stream = function
        .metadata
        .contains_key("flight_udf.numbered")
        .then_some(0..);
    let declared = Schema::new_with_metadata(function.results, function.metadata);
    let schema = SchemaAsIpc::new(
        function.reply.as_ref().unwrap_or(&declared),
        &IpcWriteOptions::default(),
    )
    .into();
    output.send(Ok(schema)).ok()?;
    let mut messages =
        FlightDataDecoder::new(stream::iter([Ok(first)]).chain(input).map_err(Into::into));
    while let Some(message) = messages.try_next().await.ok()? {
        let tags = String::from_utf8_lossy(&message.app_metadata()).into_owned();
        let DecodedPayload::RecordBatch(batch) = message.payload else {
            continue;
        };
        let number = {
            let mut batches = state.batches.lock().unwrap();
            batches.push((batch.clone(), tags));
            batches.len() - 1
        };
        let number = in_stream
            .as_mut()
            .and_then(Iterator::next)
            .unwrap_or(number);
        for step in (function.script)(number, &batch) {
            match step {
                Step::Send(data) => output.send(Ok(data)).ok()?,
                Step::Fail(status) => return output.send(Err(status)).ok(),
                Step::Wait(time) => tokio::time::sleep(time).await,
                Step::Hang => output.closed().await,
                Step::End => return None,
            }
        }
    }
    None
}

/// Implements the service with the given methods, and refuses the rest.
macro_rules! service {
    ({ $($given:tt)* } $($method:ident($request:ty) -> $response:ty;)*) => {
        #[tonic::async_trait]
        impl FlightService for Service {
            $($given)*
            $(async fn $method(&self, _: Request<$request>) -> Reply<$response> {
                Err(Status::unimplemented(""))
            })*
        }
    };
}

service! {
    {
        type HandshakeStream = Items<HandshakeResponse>;
        type ListFlightsStream = Items<FlightInfo>;
        type DoGetStream = Items<FlightData>;
        type DoPutStream = Items<PutResult>;
        type DoExchangeStream = Items<FlightData>;
        type DoActionStream = Items<arrow_flight::Result>;
        type ListActionsStream = Items<ActionType>;

        async fn list_flights(&self, _: Request<Criteria>) -> Reply<Items<FlightInfo>> {
            self.0.listings.fetch_add(1, SeqCst);
            let infos: Vec<_> = self.0.active.lock().unwrap().iter().map(Function::info).collect();
            Ok(Response::new(stream::iter(infos).map(Ok).boxed()))
        }

        async fn do_exchange(&self, request: Request<Streaming<FlightData>>) -> Reply<Items<FlightData>> {
            let (state, (output, replies)) = (self.0.clone(), mpsc::unbounded_channel());
            state.streams.fetch_add(1, SeqCst);
            state.open_streams.fetch_add(1, SeqCst);
            tokio::spawn(async move {
                exchange(&state, request.into_inner(), output).await;
                state.open_streams.fetch_sub(1, SeqCst);
            });
            Ok(Response::new(UnboundedReceiverStream::new(replies).boxed()))
        }
    }
    handshake(Streaming<HandshakeRequest>) -> Items<HandshakeResponse>;
    get_flight_info(FlightDescriptor) -> FlightInfo;
    poll_flight_info(FlightDescriptor) -> PollInfo;
    get_schema(FlightDescriptor) -> SchemaResult;
    do_get(Ticket) -> Items<FlightData>;
    do_put(Streaming<FlightData>) -> Items<PutResult>;
    do_action(Action) -> Items<arrow_flight::Result>;
    list_actions(Empty) -> Items<ActionType>;
}
