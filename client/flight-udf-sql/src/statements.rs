//! Cuts text that arrives in pieces into statements.

use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer};

pub struct Statement {
    pub sql: String,
    /// Where its first word is in all the text so far, from 1.
    pub line: u64,
}

#[derive(Default)]
pub struct Splitter {
    pending: String,
    lines_before: u64,
}

impl Splitter {
    /// The statements that `text` completes.
    pub fn push(&mut self, text: &str) -> Vec<Statement> {
        self.pending.push_str(text);
        if !text.contains(';') {
            return Vec::new();
        }
        let (statements, rest) = self.split();
        let consumed = self.pending.drain(..rest.after_semicolon);
        self.lines_before += consumed.filter(|&it| it == '\n').count() as u64;
        statements
    }

    /// What follows the last semicolon, unless that is only space and comments.
    pub fn unfinished(&self) -> Option<Statement> {
        let (start, line) = self.split().1.first_word?;
        let sql = self.pending[start..].to_owned();
        Some(Statement { sql, line })
    }

    fn split(&self) -> (Vec<Statement>, Rest) {
        let mut tokens = Vec::new();
        // An open quote or comment is an error, and the tokens before it stand.
        let outcome = Tokenizer::new(&GenericDialect, &self.pending)
            .with_unescape(false)
            .tokenize_with_location_into_buf(&mut tokens);
        let mut cursor = Cursor::new(&self.pending);
        let (mut statements, mut rest) = (Vec::new(), Rest::default());
        for token in &tokens {
            let at = token.span.start;
            match token.token {
                Token::Whitespace(_) => {}
                Token::SemiColon => {
                    let end = cursor.offset_of(at);
                    rest.after_semicolon = end + 1;
                    statements.extend(rest.first_word.take().map(|(start, line)| {
                        let sql = self.pending[start..end].to_owned();
                        Statement { sql, line }
                    }));
                }
                _ => self.note_word(&mut rest, &mut cursor, at),
            }
        }
        if outcome.is_err() {
            let at = tokens.last().map_or(Location::new(1, 1), |it| it.span.end);
            self.note_word(&mut rest, &mut cursor, at);
        }
        (statements, rest)
    }

    fn note_word(&self, rest: &mut Rest, cursor: &mut Cursor, at: Location) {
        (rest.first_word)
            .get_or_insert_with(|| (cursor.offset_of(at), self.lines_before + at.line));
    }
}

#[derive(Default)]
struct Rest {
    after_semicolon: usize,
    /// Its offset and line.
    first_word: Option<(usize, u64)>,
}

/// Turns the tokenizer's lines and columns, in rising order, into byte offsets.
struct Cursor<'a> {
    characters: std::str::CharIndices<'a>,
    at: Location,
}

impl<'a> Cursor<'a> {
    fn new(text: &'a str) -> Self {
        Self {
            characters: text.char_indices(),
            at: Location::new(1, 1),
        }
    }

    fn offset_of(&mut self, location: Location) -> usize {
        while self.at < location
            && let Some((_, character)) = self.characters.next()
        {
            self.at = match character {
                '\n' => Location::new(self.at.line + 1, 1),
                _ => Location::new(self.at.line, self.at.column + 1),
            };
        }
        self.characters.offset()
    }
}
