use datafusion::error::DataFusionError;

/// An error's text for people.
pub fn error_message(error: &DataFusionError) -> String {
    error.to_string()
}
