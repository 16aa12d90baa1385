//! The one place where bytes that people saved become text.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

pub struct Decoded<'a> {
    /// Without a byte-order mark, and with `\n` line ends.
    pub text: Cow<'a, str>,
    /// The code page that was assumed, when the bytes did not say.
    pub guessed: Option<&'static str>,
}

impl Decoded<'_> {
    pub fn warning(&self, name: &str) -> Option<String> {
        self.guessed
            .map(|encoding| format!("{name} is not UTF-8 and was read as {encoding}; save it as UTF-8 to be sure"))
    }
}

pub fn decode(bytes: &[u8]) -> Decoded<'_> {
    let (encoding, guessed) = match utf16_encoding(bytes) {
        Some(encoding) => (encoding, None),
        None if is_mostly_utf8(bytes) => {
            let stray = std::str::from_utf8(bytes).is_err_and(|fault| fault.error_len().is_some());
            (UTF_8, stray.then_some("UTF-8 without its stray bytes"))
        }
        None => {
            let encoding = code_page(bytes);
            (encoding, Some(encoding.name()))
        }
    };
    let mut text = encoding.decode(bytes).0;
    if text.starts_with('\u{feff}') {
        text = text.trim_start_matches('\u{feff}').to_owned().into();
    }
    if text.contains('\r') {
        // A lone `\r` ends a line only in a file that has no other line end.
        text = if text.contains('\n') {
            text.replace("\r\r\n", "\n").replace("\r\n", "\n")
        } else {
            text.replace('\r', "\n")
        }
        .into();
    }
    Decoded { text, guessed }
}

/// UTF-16 by its byte-order mark, or by the zero bytes that ASCII has in it.
pub fn utf16_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// A few stray bytes, or a cut through the last character, do not make UTF-8 a code page.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    match std::str::from_utf8(bytes) {
        Ok(_) => return true,
        Err(fault) if fault.error_len().is_none() && bytes.len() >= 4096 => return true,
        Err(_) => {}
    }
    let (mut good, mut bad) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        good += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        bad += chunk.invalid().len();
    }
    good >= bad
}

fn code_page(bytes: &[u8]) -> &'static Encoding {
    // A few accents among ASCII letters are too little for the detector, and nearly always Western.
    let sample = &bytes[..bytes.len().min(1 << 20)];
    if !sample.windows(3).any(|run| run.iter().all(|byte| !byte.is_ascii())) {
        return WINDOWS_1252;
    }
    let mut detector = chardetng::EncodingDetector::new();
    detector.feed(sample, sample.len() == bytes.len());
    detector.guess(None, false)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marked_and_unmarked_encodings_give_the_same_text() {
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
        for bytes in [
            "\u{feff}a café\r\nb\r\n".as_bytes().to_vec(),
            "a café\rb\r".as_bytes().to_vec(),
            utf16("\u{feff}a café\r\nb\r\n", u16::to_le_bytes),
            utf16("a café\nb\n", u16::to_be_bytes),
            b"a caf\xe9\nb\n".to_vec(),
        ] {
            assert_eq!(decode(&bytes).text, "a café\nb\n", "{bytes:?}");
        }
    }

    #[test]
    fn a_guessed_code_page_is_named() {
        let text = "title: Исправлена ошибка входа в систему";
        let bytes = encoding_rs::WINDOWS_1251.encode(text).0;
        let decoded = decode(&bytes);
        assert_eq!((decoded.text.as_ref(), decoded.guessed), (text, Some("windows-1251")));
    }
}
