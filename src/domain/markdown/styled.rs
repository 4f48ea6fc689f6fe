//! Text with the styles that its author asked for, before any mark is written.

#[derive(Clone, Copy, Default)]
pub struct TextStyle {
    pub is_bold: bool,
    pub is_italic: bool,
    pub is_struck: bool,
    pub is_code: bool,
    /// The text is part of a link, whose label and address stay in one message.
    pub is_link: bool,
    /// The text is part of an address, which is never changed or cut.
    pub is_address: bool,
}

#[derive(Clone, Default)]
pub struct StyledText {
    text: String,
    /// There is one style for each byte of `text`, so the two share their indexes.
    styles: Vec<TextStyle>,
}

impl StyledText {
    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub fn is_empty(&self) -> bool {
        self.text.is_empty()
    }

    pub fn style_at(&self, byte: usize) -> TextStyle {
        self.styles[byte]
    }

    pub fn has_address(&self) -> bool {
        self.styles.iter().any(|style| style.is_address)
    }

    pub fn push(&mut self, character: char, style: TextStyle) {
        self.text.push(character);
        self.styles.resize(self.text.len(), style);
    }

    pub fn push_str(&mut self, text: &str, style: TextStyle) {
        self.text.push_str(text);
        self.styles.resize(self.text.len(), style);
    }

    pub fn append(&mut self, other: &Self) {
        self.text.push_str(&other.text);
        self.styles.extend_from_slice(&other.styles);
    }

    pub fn truncate(&mut self, bytes: usize) {
        self.text.truncate(bytes);
        self.styles.truncate(bytes);
    }

    pub fn trimmed(&self) -> Self {
        self.trimmed_slice(0, self.text.len())
    }

    /// Returns the text with one space in place of each run of spaces and line breaks.
    pub fn on_one_line(&self) -> Self {
        let mut line = Self::default();
        for (byte, character) in self.text.char_indices() {
            if !character.is_whitespace() {
                line.push(character, self.styles[byte]);
            } else if !line.text.ends_with(' ') {
                line.push(' ', self.styles[byte]);
            }
        }
        line
    }

    /// Returns each line without the spaces around it.
    pub fn lines(&self) -> impl Iterator<Item = Self> {
        let mut start = 0;
        self.text.split_inclusive('\n').map(move |line| {
            let end = start + line.len();
            let styled_line = self.trimmed_slice(start, end);
            start = end;
            styled_line
        })
    }

    fn trimmed_slice(&self, start: usize, end: usize) -> Self {
        let text = self.text[start..end].trim_start();
        let start = end - text.len();
        let text = text.trim_end();
        Self {
            text: text.to_owned(),
            styles: self.styles[start..start + text.len()].to_vec(),
        }
    }
}
