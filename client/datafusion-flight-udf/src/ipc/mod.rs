//! Arrow IPC messages. Arrow's reader trusts its input and panics on a malformed message, so each
//! is checked here first.

mod layout;
mod schema;

use std::collections::HashMap;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::buffer::Buffer;
use arrow::datatypes::{DataType, Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::ipc::writer::{DictionaryTracker, IpcDataGenerator, IpcWriteContext, IpcWriteOptions};
use arrow::ipc::{self, reader};
use arrow_flight::FlightData;
use bytes::Bytes;
use flatbuffers::VerifierOptions;

const CONTINUATION: [u8; 4] = [0xff; 4];

fn parse(header: &[u8]) -> Result<ipc::Message<'_>, String> {
    let options = VerifierOptions {
        // The server's 64 levels of nesting, and the tables around them.
        max_depth: 72,
        // Tables may be shared, so a small header can stand for a huge schema.
        max_tables: header.len() / 4 + 16,
        max_apparent_size: header.len().saturating_mul(64),
        ..VerifierOptions::default()
    };
    ipc::root_as_message_with_opts(&options, header)
        .map_err(|error| error.to_string().trim().to_owned())
}

/// Reads a schema as a `FlightInfo` carries it: after its length.
pub(crate) fn read_framed_schema(framed: &[u8]) -> Result<Schema, String> {
    let framed = framed.strip_prefix(&CONTINUATION).unwrap_or(framed);
    let message = parse(framed.get(4..).ok_or("it is empty")?)?;
    schema::read(message.header_as_schema().ok_or("it is another message")?)
}

pub(crate) fn frame_schema(schema: &Schema) -> Vec<u8> {
    let header = Encoder::new(schema).1.data_header;
    [
        &CONTINUATION[..],
        &(header.len() as u32).to_le_bytes(),
        &header,
    ]
    .concat()
}

/// Writes the messages of one stream.
pub(crate) struct Encoder {
    dictionaries: DictionaryTracker,
    context: IpcWriteContext,
}

impl Encoder {
    /// The encoder, and the stream's first message.
    pub fn new(schema: &Schema) -> (Self, FlightData) {
        let mut dictionaries = DictionaryTracker::new(false);
        let first = IpcDataGenerator::default().schema_to_bytes_with_dictionary_tracker(
            schema,
            &mut dictionaries,
            &IpcWriteOptions::default(),
        );
        let context = IpcWriteContext::default();
        (
            Self {
                dictionaries,
                context,
            },
            first.into(),
        )
    }

    /// The dictionaries that changed, and the batch.
    pub fn encode(
        &mut self,
        batch: &RecordBatch,
    ) -> Result<(Vec<FlightData>, FlightData), ArrowError> {
        let (dictionaries, batch) = IpcDataGenerator::default().encode(
            batch,
            &mut self.dictionaries,
            &IpcWriteOptions::default(),
            &mut self.context,
        )?;
        Ok((
            dictionaries.into_iter().map(Into::into).collect(),
            batch.into(),
        ))
    }
}

pub(crate) enum Decoded {
    Schema(SchemaRef),
    Batch(RecordBatch),
    /// A dictionary, or metadata alone.
    Other,
}

/// Reads the messages of one stream.
#[derive(Default)]
pub(crate) struct Decoder {
    schema: Option<SchemaRef>,
    dictionaries: HashMap<i64, ArrayRef>,
}

impl Decoder {
    /// `limit` bounds the size of a compressed body once it is inflated.
    pub fn decode(&mut self, data: &FlightData, limit: usize) -> Result<Decoded, String> {
        if data.data_header.is_empty() && data.data_body.is_empty() {
            return Ok(Decoded::Other);
        }
        let message = parse(&data.data_header)?;
        let Some(schema) = &self.schema else {
            let header = message
                .header_as_schema()
                .ok_or("it does not begin with a schema")?;
            let schema = self.schema.insert(schema::read(header)?.into());
            return Ok(Decoded::Schema(schema.clone()));
        };
        let version = message.version();
        let body = aligned(&data.data_body);
        if let Some(batch) = message.header_as_record_batch() {
            let types = schema.fields().iter().map(|field| field.data_type());
            layout::check(batch, types, &body, version, limit)?;
            reader::read_record_batch(
                &body,
                batch,
                schema.clone(),
                &self.dictionaries,
                None,
                &version,
            )
            .map(Decoded::Batch)
            .map_err(|error| error.to_string())
        } else if let Some(dictionary) = message.header_as_dictionary_batch() {
            #[expect(deprecated, reason = "Arrow's reader finds the field this way too")]
            let users = schema.fields_with_dict_id(dictionary.id());
            let Some(DataType::Dictionary(_, values)) = users.first().map(|f| f.data_type()) else {
                return Err("no field has the dictionary that it sends".into());
            };
            let batch = dictionary.data().ok_or("a dictionary has no values")?;
            layout::check(batch, [values.as_ref()], &body, version, limit)?;
            reader::read_dictionary(&body, dictionary, schema, &mut self.dictionaries, &version)
                .map(|()| Decoded::Other)
                .map_err(|error| error.to_string())
        } else {
            Err(format!(
                "it has a {:?} where a batch belongs",
                message.header_type()
            ))
        }
    }
}

/// A body lies wherever protobuf put it, and Arrow's widest values need 16 bytes' alignment.
fn aligned(body: &Bytes) -> Buffer {
    if body.as_ptr().addr().is_multiple_of(16) {
        Buffer::from(body.clone())
    } else {
        Buffer::from_slice_ref(body)
    }
}
