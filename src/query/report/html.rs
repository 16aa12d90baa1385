//! Markdown to HTML in which a log's text can do nothing: no markup of its own, no images, and links
//! only to the web.

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd, html};

pub fn render(markdown: &str) -> String {
    let (mut links, mut open_folds) = (Vec::new(), 0_usize);
    let events = Parser::new_ext(markdown, Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH).filter_map(
        |event| match event {
            Event::Start(
                Tag::Link { dest_url, link_type, title, id } | Tag::Image { dest_url, link_type, title, id },
            ) => {
                let is_web = ["https://", "http://"].iter().any(|scheme| dest_url.starts_with(scheme));
                links.push(is_web);
                is_web.then_some(Event::Start(Tag::Link { dest_url, link_type, title, id }))
            }
            Event::End(TagEnd::Link | TagEnd::Image) => (links.pop() == Some(true)).then_some(Event::End(TagEnd::Link)),
            Event::Html(line) if line.trim() == "<!-- end of Conversation -->" => None,
            Event::Html(line) if line.trim() == "</details>" && open_folds > 0 => {
                open_folds -= 1;
                Some(Event::Html(line))
            }
            Event::Html(line) if is_fold(&line) => {
                open_folds += 1;
                Some(Event::Html(line))
            }
            Event::Html(text) | Event::InlineHtml(text) => Some(Event::Text(text)),
            other => Some(other),
        },
    );
    let mut out = String::with_capacity(markdown.len() * 5 / 4);
    html::push_html(&mut out, events);
    out
}

/// The one piece of HTML that conversations are written with.
fn is_fold(line: &str) -> bool {
    let label = line.trim().strip_prefix("<details><summary>").and_then(|rest| rest.strip_suffix("</summary>"));
    label.is_some_and(|label| !label.contains(['<', '>', '&']))
}
