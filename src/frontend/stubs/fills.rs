//! Decides what a stub fills, from its name and from what its callers hand it.

use std::collections::BTreeSet;

use kpath_runtime::stubs::QUEUES_PER_STUB;

use crate::contract::names;
use crate::frontend::handed::{Handed, Object};
use crate::model::ctype::{Kind, TypeId, Types};
use crate::model::source::Stub;
use crate::model::source::fill::Fill;

/// The bytes of the largest record that a stub fills in. Every member is an input of every call, so
/// a larger one would swamp the other inputs.
const LARGEST_STORED_RECORD: u64 = 256;
// Words in the names of functions and parameters.
const RECEIVING: &str = "read rd recv receive get gets rx fetch load transfer xfer exchange fill \
    take pop peek poll input random rand dequeue query sample dst dest";
const SENDING: &str = "write wr send put puts print printf log tx transmit prog program store save \
    emit free release destroy close delete push post set give flush show draw display trace notify \
    register enqueue append add hash crc checksum compare cmp process handle parse dispatch start \
    create init src source";
/// A callback of such a name takes the library's output. A parameter of such a name is an output.
const OUTPUT: &str = "out output";
const CONTEXT: &str = "ctx context user userdata arg opaque cookie priv handle self param instance";
const TEXT: &str = "name str string line text path version gets";

fn has(name: &str, list: &str) -> bool {
    names::words(name).iter().any(|word| list.split(' ').any(|listed| listed == word))
}

pub fn is_storable(id: TypeId, types: &Types) -> bool {
    let is_plain_record = matches!(types[id].kind, Kind::Record { union: false, .. })
        && types[id].size <= LARGEST_STORED_RECORD
        && types.members(id).iter().all(|member| !types[member.ty].is_pointer());
    types[id].is_number() || is_plain_record
}

/// `calls` are the pointers that any source hands to the stub.
pub fn add(stub: &mut Stub, calls: &[&Handed], types: &Types) {
    let Kind::Function { returns, params, .. } = &types[stub.ty].kind else { return };
    for (nth, &param) in (1..QUEUES_PER_STUB as usize).zip(params) {
        let Kind::Pointer { to, to_const: false } = types[param].kind else { continue };
        let mut sites = Vec::from_iter(calls.iter().copied().filter(|it| it.position == nth - 1));
        sites.retain(|site| is_for_filling(site, types[to].kind == Kind::Void));
        let has_array = sites.iter().any(|site| matches!(site.object, Object::Array(_)));
        let is_integer = |&at: &usize| params.get(at).is_some_and(|&id| types[id].is_integer());
        let factors = sites.iter().map(|site| &site.factors).find(|it| !it.is_empty());
        let factors = factors.filter(|it| it.iter().all(is_integer));
        let is_stored = stub.stores.contains(&nth);
        if sites.is_empty() || (is_stored && !has_array) {
            continue;
        }
        let is_element = match types[to].kind {
            Kind::Void | Kind::Char | Kind::Int { .. } | Kind::Float => types[to].size <= 8,
            _ => false,
        };
        if !is_element {
            let is_one = factors.is_none() && sites.iter().all(|it| it.ty.is_some());
            stub.stores.extend((is_one && !is_stored && is_storable(to, types)).then_some(nth));
            continue;
        }
        let mut fill = sized(&sites, types[to].size.max(1));
        fill.parameter = nth;
        fill.factors = factors.into_iter().flatten().map(|at| at + 1).collect();
        if fill.factors.is_empty() && fill.bytes == 0 && fill.sizes.is_empty() {
            continue;
        }
        let is_counted = !fill.factors.is_empty();
        fill.amount = amount(&fill, &sites, *returns, params, types)
            .filter(|_| is_counted || fill.sizes == [fill.bytes]);
        let is_string =
            sites.iter().any(|it| it.is_string || has(&it.callee, TEXT) || has(&it.name, TEXT));
        fill.is_text = types[to].spelling == "char"
            && fill.amount.is_none()
            && if is_counted { is_string } else { has_array };
        fill.is_output = sites.iter().all(|it| receives(it) && !it.is_prepared);
        stub.stores.extend([nth].into_iter().chain(fill.amount.filter(|&at| at > 0)));
        stub.fills.push(fill);
    }
    stub.stores.sort_unstable();
    stub.stores.dedup();
}

/// The one type that a stub is handed behind a `void *`, if all its callers agree.
pub fn only_type(fill: &Fill, calls: &[&Handed]) -> Option<TypeId> {
    let mut sites = calls.iter().filter(|it| it.position + 1 == fill.parameter);
    let ty = sites.next()?.ty.filter(|_| fill.factors.is_empty() && fill.amount.is_none())?;
    sites.all(|it| it.ty == Some(ty)).then_some(ty)
}

fn receives(site: &Handed) -> bool {
    has(&site.callee, RECEIVING) || has(&site.name, RECEIVING) || has(&site.name, OUTPUT)
}

/// Many functions that only read a buffer do not say `const`, so names and the caller's conduct count too.
fn is_for_filling(site: &Handed, is_untyped: bool) -> bool {
    let is_event = names::words(&site.callee).first().is_some_and(|word| word == "on");
    let sends = has(&site.callee, SENDING) || has(&site.callee, OUTPUT) || site.is_prepared;
    // Without a length, a pointer into the unknown is as often a string or a handle.
    let is_vague = site.factors.is_empty() && matches!(site.object, Object::Elements(1));
    !(is_event
        || (is_untyped && has(&site.name, CONTEXT))
        || (has(&site.name, SENDING) && !has(&site.name, RECEIVING))
        || ((sends || is_vague) && !receives(site)))
}

/// A fill with its sizes. Where callers differ, no size may be taken for that of a record with pointers.
fn sized(sites: &[&Handed], stride: u64) -> Fill {
    let plain = |site: &&Handed| match site.object {
        Object::Plain(size) | Object::Array(size) | Object::Elements(size) => Some(size),
        _ => None,
    };
    let mut sizes = BTreeSet::from_iter(sites.iter().filter_map(plain));
    sizes.retain(|&size| {
        size % stride == 0 && sites.iter().all(|it| it.object != Object::WithPointers(size))
    });
    let is_always_plain = sites.iter().all(|it| plain(it).is_some_and(|it| sizes.contains(&it)));
    let bytes = sizes.first().copied().filter(|_| is_always_plain).unwrap_or(0);
    Fill { bytes, sizes: sizes.into_iter().collect(), ..Fill::default() }
}

/// A pointer to a size after the buffer and its length, or else a result that is a size.
fn amount(
    fill: &Fill,
    sites: &[&Handed],
    returns: TypeId,
    params: &[TypeId],
    types: &Types,
) -> Option<usize> {
    let is_size = |id: TypeId| types[id].is_integer() && types[id].spelling.contains("size");
    let next = fill.factors.iter().fold(fill.parameter, |last, &it| last.max(it)) + 1;
    let behind = params.get(next - 1).and_then(|&id| match types[id].kind {
        Kind::Pointer { to, to_const: false } => Some(to),
        _ => None,
    });
    let is_length = |id: TypeId| {
        is_size(id) || matches!(types[id].kind, Kind::Int { .. } if types[id].size > 1)
    };
    let is_result = is_size(returns)
        || (matches!(types[returns].kind, Kind::Int { .. })
            && sites.iter().any(|it| it.yields_length));
    match behind {
        _ if fill.factors.len() > 1 => None,
        Some(to) if is_length(to) && next < QUEUES_PER_STUB as usize => Some(next),
        _ => is_result.then_some(0),
    }
}

#[cfg(test)]
mod tests {
    use crate::frontend::testing::unit;
    use crate::model::source::fill::Fill;

    const TYPES: &str = "typedef unsigned long size_t; typedef unsigned char u8;
        struct plain { short a, b; }; struct linked { void *next; };";

    fn fills(prototype: &str, body: &str) -> Vec<Fill> {
        let code =
            format!("{TYPES} {prototype}; void f(u8 *p, void *v, int n) {{ u8 a[6], c; {body} }}");
        unit(&code).source.stubs.remove(0).fills
    }

    #[test]
    fn a_length_is_told_from_other_numbers() {
        for (prototype, body, factors, bytes) in [
            ("void g(u8 *)", "g(&c);", &[][..], 1),
            ("void g(u8 *, int timeout)", "g(a, 6);", &[], 6),
            ("void g(u8 *, int)", "g(a, 6);", &[2], 6),
            ("void g(u8 *, int len, int timeout)", "g(p, n, 5);", &[2], 1),
            ("void g(void *, size_t size, size_t count)", "g(v, 2, n);", &[2, 3], 0),
            ("void g(int count, u8 *)", "g(n, p);", &[1], 1),
            ("void g(u8 *tx, u8 *rx, int len)", "g(a, p, n);", &[3], 1),
        ] {
            let [fill] = &fills(prototype, body)[..] else {
                panic!("{prototype} has not one fill")
            };
            assert_eq!((&fill.factors[..], fill.bytes), (factors, bytes), "{prototype}");
        }
    }

    #[test]
    fn what_a_stub_is_only_shown_is_not_filled() {
        for (prototype, body) in [
            ("void g(const u8 *, size_t)", "g(a, 6);"),
            ("void uart_send(u8 *, size_t)", "uart_send(a, 6);"),
            ("void on_receive(u8 *, size_t)", "on_receive(a, 6);"),
            ("void g(u8 *, size_t)", "a[0] = 1; g(a, 6);"),
            ("void g(u8 *)", "g(p);"),
            ("void g(void *ctx)", "g(&c);"),
            ("void get(void *)", "get(v);"),
            ("void get(void *)", "struct linked l; get(&l);"),
        ] {
            assert_eq!(fills(prototype, body), [], "{prototype}: {body}");
        }
    }

    #[test]
    fn a_stub_says_how_much_it_has_stored() {
        let amount = |prototype, body| fills(prototype, body)[0].amount;
        assert_eq!(amount("int g(u8 *, size_t, size_t *)", "size_t s; g(a, 6, &s);"), Some(3));
        assert_eq!(amount("int g(u8 *, size_t)", "int len = g(a, 6);"), Some(0));
        assert_eq!(amount("int g(u8 *, size_t)", "int status = g(a, 6);"), None);
    }

    #[test]
    fn callers_that_differ_each_get_their_size() {
        let body = "struct plain m; struct linked l; long x; get(&m); get(a); get(&x); get(&l);";
        let [fill] = &fills("void get(void *)", body)[..] else { panic!() };
        assert_eq!((&fill.sizes[..], fill.bytes), (&[4, 6][..], 0));
    }
}
