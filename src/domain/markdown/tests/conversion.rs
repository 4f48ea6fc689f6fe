use super::parts_of;
use crate::domain::markdown::to_whatsapp;

#[track_caller]
fn converts(markdown: &str, expected: &str) {
    assert_eq!(to_whatsapp(markdown), expected);
    assert_eq!(parts_of(markdown), [expected]);
}

#[track_caller]
fn stays(text: &str) {
    converts(text, text);
}

#[test]
fn emphasis_gets_whatsapps_marks() {
    converts(
        "**bold**, __strong__, *italic*, _too_",
        "*bold*, *strong*, _italic_, _too_",
    );
    converts("~~struck~~ and ~too~", "~struck~ and ~too~");
}

#[test]
fn emphasis_nests() {
    converts("***both***", "*_both_*");
    converts("**a *b ~~c~~* d**", "*a _b ~c~_ d*");
    converts("*a **b***", "_a *b*_");
    converts("**a __b__ c**", "*a b c*");
    converts("**run `ls`**", "*run `ls`*");
}

#[test]
fn marks_inside_a_word_are_left_out() {
    converts("un**believ**able", "unbelievable");
    converts("un*believ*able", "unbelievable");
    converts("**bold**er and `Vec`s", "bolder and Vecs");
    converts("这是**重要**的", "这是重要的");
    converts("(**bold**), **it**'s", "(*bold*), *it*'s");
}

#[test]
fn marks_touch_their_text() {
    converts("a **&nbsp;b&#32;** c", "a \u{a0}*b*  c");
    converts("a `  b  ` c", "a  `b`  c");
    converts("a **&#32;** c", "a   c");
    stays("a ** b ** c");
}

#[test]
fn marks_are_repeated_on_each_line() {
    converts(
        "**one\ntwo *three  \nfour***",
        "*one*\n*two _three_*\n*_four_*",
    );
    converts("> *one <br> two*", "> _one_\n> _two_");
}

#[test]
fn arithmetic_keeps_its_operators() {
    stays("2*3*4 = 24");
    stays("2 * 3 * 4");
    stays("a*b + c*d");
    stays("x**2 + y**2");
    stays("~5 min or ~10 min");
}

#[test]
fn names_from_programs_keep_their_underscores() {
    converts("Edit __init__.py", "Edit `__init__`.py");
    converts(
        "Call a.__frob__ or __frob__()",
        "Call a.`__frob__` or `__frob__`()",
    );
    stays("snake_case_name and _private");
    converts("*see snake_case*", "_see snake_case_");
}

#[test]
fn escaped_marks_do_not_become_styles() {
    converts(r"\*not bold\*", "∗not bold∗");
    converts(r"\_a\_ \~b\~ \`c\`", "＿a＿ ∼b∼ ‵c‵");
    converts(r"\* Terms apply", "∗ Terms apply");
    converts(r"\*a and **b**", "∗a and *b*");
    converts("a ``` b", "a ‵‵‵ b");
}

#[test]
fn marks_that_pair_with_nothing_are_unchanged() {
    converts(r"**Dial** \*123# now", "*Dial* *123# now");
    converts(r"**Dial \*123#**", "Dial *123#");
    converts(r"A 5\* hotel", "A 5* hotel");
    stays("Card **** 1234");
}

#[test]
fn a_heading_is_a_bold_line() {
    converts(
        "# Title\ntext\n\nOther\n---\nmore",
        "*Title*\n\ntext\n\n*Other*\n\nmore",
    );
    converts("## A **bold** *word*", "*A bold _word_*");
}

#[test]
fn lists_keep_their_shape() {
    converts(
        "* a\n* b\n    + c\n      more\n* d",
        "- a\n- b\n  - c\n    more\n- d",
    );
    converts("1. a\n   - b\n2. c", "1. a\n   - b\n2. c");
    converts(
        "Do:\n- a\n\n  b\n- c\n\nDone",
        "Do:\n\n- a\n\n  b\n\n- c\n\nDone",
    );
    converts("- [ ] open\n- [x] **done**", "- ☐ open\n- ☑ *done*");
    converts("- [ ] open\n\n- [x] done", "- ☐ open\n\n- ☑ done");
    converts("- - a\n-\n- b", "-\n  - a\n-\n- b");
}

#[test]
fn numbers_are_kept_unless_they_repeat() {
    converts("1) a\n1) b\n1) c", "1. a\n2. b\n3. c");
    stays("3. a\n2. b\n1. c");
    stays("42.");
}

#[test]
fn a_link_is_its_label_and_then_its_address() {
    converts(
        "[**Our** shop](https://a.example \"Title\").",
        "*Our* shop (https://a.example).",
    );
    converts(
        "[shop][1]\n\n[1]: https://a.example",
        "shop (https://a.example)",
    );
    converts(
        "[two\nlines](https://a.example)",
        "two lines (https://a.example)",
    );
    converts(
        "[Write](mailto:a@b.example) or [call](tel:+15550100)",
        "Write (a@b.example) or call (+15550100)",
    );
    converts("[top](#top) and [nothing]()", "top and nothing");
}

#[test]
fn an_address_is_shown_once() {
    converts(
        "[https://a.example](https://a.example)",
        "https://a.example",
    );
    converts("[a.example](https://a.example/)", "https://a.example/");
    converts("[](https://a.example)", "https://a.example");
    converts(
        "<https://a.example/_b_> <a@b.example>",
        "https://a.example/_b_ a@b.example",
    );
}

#[test]
fn an_address_keeps_its_characters() {
    converts(
        "[C](https://a.example/C_(lang)?q[]=1)",
        "C (https://a.example/C_(lang)?q[]=1)",
    );
    converts(
        "[file](<https://a.example/my file>)",
        "file (https://a.example/my%20file)",
    );
    stays("https://a.example/_b_/__init__.py?q=*c*&r[0]=1");
    converts("**https://a.example**,*b*", "*https://a.example*,_b_");
}

#[test]
fn an_image_is_shown_like_a_link() {
    converts(
        "![A cat](https://a.example/c.png)",
        "A cat (https://a.example/c.png)",
    );
    converts(
        "[![Cat](https://a.example/c)](https://b.example)",
        "Cat (https://a.example/c) (https://b.example)",
    );
    converts("![A chart](data:image/png;base64,AAAA)", "A chart");
}

#[test]
fn marks_inside_code_are_unchanged() {
    stays("`**a** _b_ __init__`");
    converts(
        "```rust\n# a\n\n  **b** `c`\n```",
        "```\n# a\n\n  **b** `c`\n```",
    );
    converts("    indented", "```\nindented\n```");
    converts("```\nnever closed", "```\nnever closed\n```");
}

#[test]
fn backticks_inside_code_do_not_end_it() {
    converts("``a`b``", "a`b");
    converts("````\n```\na\n```\n````", "```\n‵‵‵\na\n‵‵‵\n```");
}

#[test]
fn a_code_block_has_no_prefix() {
    converts(
        "1. Run:\n   ```\n   ls\n   ```\n2. Look",
        "1. Run:\n```\nls\n```\n2. Look",
    );
    converts("> ```\n> ls\n> ```", "```\nls\n```");
}

#[test]
fn quotes_have_one_level() {
    converts("> a\nb\n>\n> > c\n\nd", "> a\n> b\n\n> c\n\nd");
    stays("> - a\n>   - b");
}

#[test]
fn rules_and_line_breaks_are_kept() {
    converts("a\n\n***\nb", "a\n\n──────────\n\nb");
    converts("a\r\nb\\\nc  \nd\n\n\n\ne", "a\nb\nc\nd\n\ne");
}

#[test]
fn html_is_text_except_for_breaks() {
    stays("Use <b>bold</b> if a < b");
    converts("a<br>b<BR/>c<br />\nd<br><br>e", "a\nb\nc\nd\n\ne");
    converts("<div>\na<br>\nb\n</div>", "<div>\na\nb\n</div>");
    converts("a &amp; b\0", "a & b\u{fffd}");
}

#[test]
fn a_narrow_table_is_a_grid() {
    converts(
        "| Item | Price |\n|---|--:|\n| **Tea** | 3 € |\n| Coffee | 12 € |",
        "```\nItem    Price\n------  -----\nTea       3 €\nCoffee   12 €\n```",
    );
}

#[test]
fn a_wide_table_is_a_block_for_each_row() {
    converts(
        "| Plan | What it includes: |\n|-|-|\n| **Basic** | One number and a shared inbox |\n| Free | |",
        "Plan: *Basic*\nWhat it includes: One number and a shared inbox\n\nPlan: Free\nWhat it includes:",
    );
    converts(
        "| A rather long header | And another |\n|-|-|",
        "A rather long header\nAnd another",
    );
}

#[test]
fn a_table_that_would_not_line_up_is_no_grid() {
    converts("| | Ok |\n|-|-|\n| Tea | ✅ |", "Tea\nOk: ✅");
    converts("| A |\n|-|\n| b<br>c |", "A: b\nc");
    converts("| A |\n|-|\n| www.a.example |", "A: www.a.example");
}

#[test]
fn cells_beyond_the_header_are_kept() {
    converts("| A | B |\n|-|-|\n| 1 | 2 | 3 |", "A: 1\nB: 2\n3");
}

#[test]
fn a_lone_pipe_is_no_table() {
    stays("|");
    stays("tea | coffee\nmilk | sugar");
}

#[test]
fn a_markdown_fence_around_everything_is_removed() {
    converts("```markdown\n# Hi\n**you**\n```\n", "*Hi*\n\n*you*");
    converts(
        "```md\n**a**\n```sh\nls\n```\nb\n```",
        "*a*\n\n```\nls\n```\n\nb",
    );
    converts("````Markdown\n```\nls\n```\n````", "```\nls\n```");
    converts("```markdown\n**cut short**", "*cut short*");
}

#[test]
fn a_markdown_fence_around_a_part_is_code() {
    converts("```md\n**a**\n```\nb", "```\n**a**\n```\n\nb");
    converts(
        "```md\n**a**\n```\n```sh\nls\n```",
        "```\n**a**\n```\n\n```\nls\n```",
    );
}
