//! Reads text as people save it: UTF-8 or UTF-16, with or without a byte-order mark.

use std::io::{self, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

const CHUNK_BYTES: usize = 1 << 20;

/// Without a mark, UTF-16 shows by the zero byte in its first character.
pub fn encoding_of(start: &[u8]) -> &'static Encoding {
    match start {
        [0xFF, 0xFE, ..] | [1..=0xFF, 0, ..] => UTF_16LE,
        [0xFE, 0xFF, ..] | [0, 1..=0xFF, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

/// Gives text as soon as it arrives, so that a pipe can hold a conversation.
pub struct TextReader<R> {
    source: R,
    decoder: Option<Decoder>,
    buffer: Vec<u8>,
    line: usize,
    ended: bool,
}

impl<R: Read> TextReader<R> {
    pub fn new(source: R) -> Self {
        Self {
            source,
            decoder: None,
            buffer: vec![0; CHUNK_BYTES],
            line: 1,
            ended: false,
        }
    }

    pub fn next_chunk(&mut self) -> io::Result<Option<String>> {
        if self.ended {
            return Ok(None);
        }
        let mut length = self.source.read(&mut self.buffer)?;
        if length == 1 && self.decoder.is_none() {
            length += self.source.read(&mut self.buffer[1..])?;
        }
        self.ended = length == 0;
        let bytes = &self.buffer[..length];
        let decoder =
            (self.decoder).get_or_insert_with(|| encoding_of(bytes).new_decoder_with_bom_removal());
        let room = decoder.max_utf8_buffer_length_without_replacement(length);
        let mut text = String::with_capacity(room.unwrap_or_default());
        let (outcome, _) =
            decoder.decode_to_string_without_replacement(bytes, &mut text, self.ended);
        self.line += text.matches('\n').count();
        if outcome != DecoderResult::InputEmpty {
            let (line, encoding) = (self.line, decoder.encoding().name());
            let message = format!("line {line} is not valid {encoding}: save the file as UTF-8");
            return Err(io::Error::new(io::ErrorKind::InvalidData, message));
        }
        Ok(Some(text))
    }
}
