//! What a server declares about a function.

use std::collections::HashMap;
use std::fmt;

use arrow::datatypes::{FieldRef, Schema};
use arrow_flight::{FlightDescriptor, FlightInfo};
use datafusion::logical_expr::Volatility;
use prost::Message;

use crate::columns::with_nullable_members;
use crate::error::Error;
use crate::ipc;

pub(crate) const VERSION_KEY: &str = "flight_udf.version";
const KIND_KEY: &str = "flight_udf.kind";
const VOLATILITY_KEY: &str = "flight_udf.volatility";
const DESCRIPTION_KEY: &str = "flight_udf.description";
const ARGUMENT_COUNT_KEY: &str = "x-databend-udf-input-count";

const VOLATILITIES: [(&str, Volatility); 3] = [
    ("immutable", Volatility::Immutable),
    ("stable", Volatility::Stable),
    ("volatile", Volatility::Volatile),
];

/// Starts an encoded definition. The last byte is the format's version.
const MAGIC: &[u8] = b"FUDF\x01";

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Definition {
    /// The server's prefix, then the server's name for the function.
    pub sql_name: String,
    prefix_length: usize,
    /// `None` on a plain server, which gets none of the protocol's extensions.
    pub version: Option<String>,
    pub args: Vec<FieldRef>,
    /// As declared. Replies are checked against it.
    pub result: FieldRef,
    /// What DataFusion plans with and gets: the members of a struct that can be NULL are nullable.
    pub planned_result: FieldRef,
    pub volatility: Volatility,
    pub description: Option<String>,
}

impl Definition {
    /// Reads one entry of a listing. A function that is not scalar gives `None`.
    pub fn read(
        info: &FlightInfo,
        prefix: &str,
        undeclared: Volatility,
    ) -> Result<Option<Self>, String> {
        let name = info.flight_descriptor.as_ref().and_then(|d| d.path.first());
        let name = name
            .filter(|name| !name.is_empty())
            .ok_or("an entry has no name")?;
        let fault = |reason: &str| format!("{name:?} {reason}");
        let schema = ipc::read_framed_schema(&info.schema)
            .map_err(|reason| fault(&format!("has an unreadable schema: {reason}")))?;
        let metadata = |key| schema.metadata().get(key);
        if metadata(KIND_KEY).is_some_and(|kind| kind != "scalar") {
            return Ok(None);
        }
        let count = match metadata(ARGUMENT_COUNT_KEY) {
            Some(count) => count.parse().ok(),
            None => usize::try_from(info.total_records).ok(),
        };
        let (args, results) = count
            .and_then(|count| schema.fields().split_at_checked(count))
            .ok_or_else(|| fault("does not say how many arguments it has"))?;
        // arrow-udf gives a table function a leading `row` field.
        let result = match results {
            [] => return Err(fault("declares no result")),
            [result] => result,
            [result, second] if second.name() == "error" && result.name() != "row" => result,
            _ => return Ok(None),
        };
        let volatility = metadata(VOLATILITY_KEY).map_or(undeclared, |declared| {
            let known = VOLATILITIES.iter().find(|(word, _)| word == declared);
            known.map_or(Volatility::Volatile, |(_, volatility)| *volatility)
        });
        Ok(Some(Self {
            sql_name: format!("{prefix}{name}"),
            prefix_length: prefix.len(),
            version: metadata(VERSION_KEY).cloned(),
            args: args.to_vec(),
            result: result.clone(),
            planned_result: with_nullable_members(result),
            volatility,
            description: metadata(DESCRIPTION_KEY).cloned(),
        }))
    }

    pub fn prefix(&self) -> &str {
        &self.sql_name[..self.prefix_length]
    }

    pub fn is_plain(&self) -> bool {
        self.version.is_none()
    }

    pub fn is_volatile(&self) -> bool {
        self.volatility == Volatility::Volatile
    }

    /// Asks for this version and no other.
    pub fn descriptor(&self) -> FlightDescriptor {
        let name = self.sql_name[self.prefix_length..].to_owned();
        FlightDescriptor::new_path(std::iter::once(name).chain(self.version.clone()).collect())
    }

    /// The function's entry in a listing, with the prefix as its `app_metadata`.
    pub fn encode(&self) -> Vec<u8> {
        let volatility = VOLATILITIES
            .iter()
            .find(|(_, known)| *known == self.volatility);
        let metadata: HashMap<_, _> = [
            (VERSION_KEY, self.version.as_deref()),
            (VOLATILITY_KEY, volatility.map(|(word, _)| *word)),
            (DESCRIPTION_KEY, self.description.as_deref()),
        ]
        .into_iter()
        .filter_map(|(key, value)| Some((key.to_owned(), value?.to_owned())))
        .collect();
        let fields: Vec<_> = self.args.iter().chain([&self.result]).cloned().collect();
        let info = FlightInfo {
            schema: ipc::frame_schema(&Schema::new_with_metadata(fields, metadata)).into(),
            flight_descriptor: Some(self.descriptor()),
            total_records: self.args.len() as i64,
            app_metadata: self.prefix().to_owned().into(),
            ..FlightInfo::default()
        };
        [MAGIC, &info.encode_to_vec()].concat()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Error> {
        let read = || -> Result<Self, String> {
            let body = bytes.strip_prefix(MAGIC).ok_or("its format is unknown")?;
            let info = FlightInfo::decode(body).map_err(|error| error.to_string())?;
            let prefix = String::from_utf8_lossy(&info.app_metadata);
            Ok(Self::read(&info, &prefix, Volatility::Volatile)?.ok_or("it is not scalar")?)
        };
        read().map_err(|reason| Error::config(format!("cannot decode a remote function: {reason}")))
    }
}

/// The signature: `add_one(x: Int32) -> Int32`.
impl fmt::Display for Definition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let args = self
            .args
            .iter()
            .map(|arg| format!("{}: {}", arg.name(), arg.data_type()));
        let args = args.collect::<Vec<_>>().join(", ");
        write!(
            f,
            "{}({args}) -> {}",
            self.sql_name,
            self.result.data_type()
        )
    }
}
