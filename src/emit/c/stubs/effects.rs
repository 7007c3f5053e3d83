//! The C with which the stub of a POSIX call keeps to its manual. It does what the runtime's
//! `library/effects.rs` does in the search.
//!
//! Each stub touches all of its buffer, so that a sanitizer sees a buffer that is too small.

use crate::model::library::{Action, ERRNO, FALLBACK_ERROR, Function};

/// The statements that follow the drawing of `kpath_result`, which has the type `returns`.
pub fn statements(function: &Function, name: &str, returns: &str) -> String {
    let mut text = String::new();
    if let Some(effect) = function.effect {
        let mut block = String::new();
        if let Some(buffer) = effect.buffer {
            block += &format!("char *kpath_buffer = (char *)kpath_{};\n", buffer + 1);
        }
        match effect.count {
            Some(count) => block += &format!("kpath_size kpath_count = kpath_{};\n", count + 1),
            None if effect.action == Action::GivesPath => block += "kpath_size kpath_count = 0;\n",
            None if effect.action == Action::AwaitsChild => {
                block += "kpath_size kpath_count = 0;\n"
            }
            None => {}
        }
        match effect.patience {
            Some(at) => block += &format!("long kpath_patience = (long)kpath_{};\n", at + 1),
            None if effect.action == Action::AwaitsChild => block += "long kpath_patience = 0;\n",
            None => {}
        }
        let next = format!("kpath_next(\"{name}\", {}", effect.buffer.map_or(0, |at| at + 1));
        let is_sized = if effect.count.is_some() { "kpath_buffer || kpath_count" } else { "0" };
        let descriptor = if effect.count.is_some() { "1, (int)kpath_count" } else { "0, 0" };
        block += &template(effect.action)
            .replace("DESCRIPTOR", descriptor)
            .replace("NEXT", &next)
            .replace("RESULT", returns)
            .replace("IS_SIZED", is_sized);
        text += &indented(&format!("{{\n{}}}\n", indented(&block)));
    }
    if let Some(failure) = function.failure {
        text += &indented(&format!(
            "if (kpath_result == ({returns}){failure}) {{
    kpath_next(\"{ERRNO}\", 0, kpath_errno(), sizeof(int));
    if (!*kpath_errno())
        *kpath_errno() = {FALLBACK_ERROR};
}}"
        ));
    }
    text
}

/// It must come before any stub that has effects.
pub const DECLARATIONS: &str = "\nextern int *kpath_errno(void) __asm__(\"__errno_location\");\n";

fn indented(lines: &str) -> String {
    lines.lines().map(|line| format!("    {line}\n")).collect()
}

fn template(action: Action) -> String {
    const AT_MOST: &str = "\
if (kpath_result > 0 && (kpath_size)kpath_result > kpath_count)
    kpath_result = (RESULT)kpath_count;
";
    const RECEIVE: &str = "\
kpath_size kpath_i;
kpath_copy(kpath_buffer, kpath_buffer, kpath_count);
for (kpath_i = 0; kpath_i < kpath_count && kpath_left > 0; kpath_i++, kpath_left--)
    NEXT, kpath_buffer + kpath_i, 1);
";
    const SEND: &str = "\
kpath_size kpath_i;
for (kpath_i = 0; kpath_i < kpath_count; kpath_i++, kpath_left -= kpath_left > 0)
    (void)((volatile char *)kpath_buffer)[kpath_i];
";
    const FILL: &str = "\
kpath_size kpath_i;
kpath_copy(kpath_buffer, kpath_buffer, kpath_count);
for (kpath_i = 0; kpath_i < kpath_count && kpath_result == 0; kpath_i++)
    NEXT, kpath_buffer + kpath_i, 1);
";
    let unless_idle =
        |for_ever: &str| format!("if (kpath_result == 0 && {for_ever})\n    kpath_result = -1;\n");
    let transfer = |piece: &str| {
        format!(
            "RESULT kpath_left = kpath_result;\n{piece}\
             if (kpath_result > 0)\n    kpath_result -= kpath_left;\n"
        )
    };
    let each_vector = |piece: &str| {
        let piece = piece
            .replace("kpath_buffer", "kpath_vector->kpath_start")
            .replace("kpath_count", "kpath_vector->kpath_len");
        transfer(&format!(
            "struct {{ char *kpath_start; kpath_size kpath_len; }} __attribute__((__may_alias__)) \
             *kpath_vector = (void *)kpath_buffer;\n\
             for (; kpath_count > 0; kpath_count--, kpath_vector++) {{\n{}}}\n",
            indented(&piece)
        ))
    };
    match action {
        Action::AtMost => AT_MOST.to_owned(),
        Action::Receives => transfer(RECEIVE),
        Action::Sends => transfer(SEND),
        Action::ReceivesVectors => each_vector(RECEIVE),
        Action::SendsVectors => each_vector(SEND),
        Action::Fills => FILL.to_owned(),
        Action::Names => format!(
            "{FILL}if (kpath_result == 0 && kpath_count > 0)\n    kpath_buffer[kpath_count - 1] = 0;\n"
        ),
        Action::OpensPair => "\
if (kpath_result == 0) {
    NEXT, kpath_buffer, sizeof(int));
    NEXT, kpath_buffer + sizeof(int), sizeof(int));
    ((int *)kpath_buffer)[1] ^= ((int *)kpath_buffer)[0] == ((int *)kpath_buffer)[1];
}"
        .to_owned(),
        Action::NamesSystem => "\
int kpath_name, kpath_i;
/* Six strings of 65 bytes. */
for (kpath_name = 0; kpath_result == 0 && kpath_name < 6; kpath_name++, kpath_buffer += 65) {
    kpath_copy(kpath_buffer, 0, 65);
    for (kpath_i = 0; kpath_i < 64 && (kpath_i == 0 || kpath_buffer[kpath_i - 1]); kpath_i++)
        NEXT, kpath_buffer + kpath_i, 1);
}"
        .to_owned(),
        Action::AwaitsEvents => AT_MOST.to_owned() + &unless_idle("kpath_patience < 0"),
        Action::Selects => unless_idle("!kpath_patience"),
        Action::AwaitsChild => "\
int kpath_hangs = !(kpath_patience & 1); /* WNOHANG */
if ((long)kpath_count > 0 && (kpath_result > 0 || (kpath_result == 0 && kpath_hangs)))
    kpath_result = (RESULT)kpath_count;
"
        .to_owned()
            + &unless_idle("kpath_hangs"),
        Action::Duplicates => "\
if (kpath_result >= 0)
    kpath_result = (long)kpath_count < 0 ? -1 : (RESULT)kpath_count;"
            .to_owned(),
        Action::OpensStream => {
            "kpath_result = (RESULT)kpath_open((void *)kpath_result, kpath_buffer, DESCRIPTOR);".to_owned()
        }
        Action::OpensTemporary => {
            "kpath_result = (RESULT)kpath_open((void *)kpath_result, \"w+\", 0, 0);".to_owned()
        }
        Action::StoresResult => "\
if (kpath_buffer)
    kpath_copy(kpath_buffer, &kpath_result, sizeof kpath_result);"
            .to_owned(),
        Action::Polls => "\
struct { int kpath_fd; short kpath_wanted, kpath_events; } kpath_entry;
for (; kpath_result >= 0 && kpath_count > 0; kpath_count--, kpath_buffer += sizeof kpath_entry) {
    unsigned char kpath_drawn;
    NEXT, &kpath_drawn, 1);
    kpath_copy(&kpath_entry, kpath_buffer, sizeof kpath_entry);
    /* POLLERR, POLLHUP and POLLNVAL need not be asked for. */
    kpath_entry.kpath_events = kpath_entry.kpath_fd < 0 ? 0 : kpath_drawn & (kpath_entry.kpath_wanted | 0x38);
    kpath_result += kpath_entry.kpath_events != 0;
    kpath_copy(kpath_buffer, &kpath_entry, sizeof kpath_entry);
}
"
        .to_owned() + &unless_idle("kpath_patience < 0"),
        Action::GivesPath => "\
char kpath_path[4096] = \"/\";
kpath_size kpath_len = 1;
int kpath_error = *kpath_errno();
while (kpath_result && kpath_path[kpath_len - 1] && kpath_len < sizeof kpath_path - 1)
    NEXT, kpath_path + kpath_len++, 1);
kpath_len += kpath_path[kpath_len - 1] != 0;
if (!(IS_SIZED))
    kpath_count = kpath_len;
if (kpath_result && kpath_len <= kpath_count) {
    kpath_result = kpath_buffer ? kpath_buffer : (char *)kpath_new(0, kpath_count, 1);
    kpath_copy(kpath_result, kpath_result, kpath_count);
    kpath_copy(kpath_result, kpath_path, kpath_len);
} else
    kpath_result = 0;
*kpath_errno() = kpath_error;"
            .to_owned(),
        Action::Maps => "\
int kpath_error = *kpath_errno();
kpath_result = kpath_result && kpath_count ? kpath_new(0, (kpath_count + 4095) / 4096 * 4096, 4096) : (void *)-1;
*kpath_errno() = kpath_error;"
            .to_owned(),
    }
}
