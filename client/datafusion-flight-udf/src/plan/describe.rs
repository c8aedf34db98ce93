//! A function in DataFusion's terms.

use std::collections::HashSet;

use datafusion::logical_expr::{DocSection, Documentation, Signature, TypeSignature};

use crate::definition::Definition;

const SECTION: DocSection = DocSection {
    include: true,
    label: "Remote Functions",
    description: None,
};

/// Matches every call, so that a wrong one reaches our own check and gets its message. The exact
/// alternative is what `SHOW FUNCTIONS` lists.
pub(crate) fn signature(function: &Definition) -> Signature {
    let declared = function
        .args
        .iter()
        .map(|arg| arg.data_type().clone())
        .collect();
    let alternatives = vec![
        TypeSignature::UserDefined,
        TypeSignature::Exact(declared),
        TypeSignature::Nullary,
    ];
    let mut signature = Signature::one_of(alternatives, function.volatility);
    let names: Vec<_> = function.args.iter().map(|arg| arg.name().clone()).collect();
    let distinct: HashSet<_> = names.iter().filter(|name| !name.is_empty()).collect();
    if !names.is_empty() && distinct.len() == names.len() {
        signature.parameter_names = Some(names);
    }
    signature
}

pub(crate) fn documentation(function: &Definition) -> Documentation {
    let description = function.description.clone().unwrap_or_default();
    let builder = Documentation::builder(SECTION, description, function.to_string());
    let arguments = function.args.iter();
    arguments
        .fold(builder, |builder, arg| {
            builder.with_argument(arg.name(), arg.data_type().to_string())
        })
        .build()
}
