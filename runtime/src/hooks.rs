//! Every function that instrumented code can call, by name.

use crate::ending::{Ending, Fault, Limit};
use crate::{heap, jump, library, memory, streams, stubs, trace};

/// The address of a hook, or of the runtime's stand-in for a function of the C library.
pub fn address(symbol: &str) -> Option<usize> {
    let function = match symbol {
        "__kpath_step" => trace::step as *const (),
        "__kpath_may_turn" => trace::may_turn as _,
        "__kpath_turn" => trace::turn as _,
        "__kpath_out_of_fuel" => out_of_fuel as _,
        "__kpath_too_deep" => too_deep as _,
        "__kpath_fault" => failed_check as _,
        "__kpath_misaligned" => misaligned as _,
        "__kpath_access" => memory::access as _,
        "__kpath_access_range" => memory::access_range as _,
        "__kpath_overrun" => memory::overrun as _,
        "__kpath_no_overlap" => memory::no_overlap as _,
        "__kpath_locals_mark" => memory::locals_mark as _,
        "__kpath_local" => memory::local as _,
        "__kpath_release_locals" => memory::release_locals as _,
        "__kpath_before" => library::before as _,
        "__kpath_after" => library::after as _,
        "__kpath_stub" => stubs::next as _,
        "__kpath_exit" | "exit" | "_exit" | "_Exit" => exit as _,
        "__kpath_reject" => reject as _,
        "__kpath_assertion" | "__assert_fail" | "__assert_perror_fail" | "__assert" => {
            assertion as _
        }
        "pthread_once" => once as _,
        "abort" => abort as _,
        "malloc" => heap::malloc as _,
        "calloc" => heap::calloc as _,
        "realloc" => heap::realloc as _,
        "reallocarray" => heap::reallocarray as _,
        "aligned_alloc" => heap::aligned_alloc as _,
        "posix_memalign" => heap::posix_memalign as _,
        "strdup" => heap::strdup as _,
        "strndup" => heap::strndup as _,
        "free" => heap::free as _,
        "fclose" => streams::fclose as _,
        "setvbuf" | "setbuf" | "setlinebuf" => streams::setvbuf as _,
        "getline" => streams::getline as _,
        "getdelim" => streams::getdelim as _,
        "__ctype_b_loc" => library::character_table::<0> as _,
        "__ctype_tolower_loc" => library::character_table::<1> as _,
        "__ctype_toupper_loc" => library::character_table::<2> as _,
        _ => return None,
    };
    Some(function as usize)
}

/// Whether a function counts towards the allocation that is made to fail.
pub fn can_fail_to_allocate(symbol: &str) -> bool {
    matches!(symbol, "malloc" | "calloc" | "realloc" | "aligned_alloc" | "strdup" | "strndup")
}

extern "C" fn out_of_fuel(site: u32) {
    jump::end(Ending::Limit(Limit::Fuel(site)))
}

extern "C" fn too_deep(site: u32) {
    jump::end(Ending::Limit(Limit::Recursion(site)))
}

extern "C" fn failed_check(site: u32) {
    jump::end(Ending::Fault(Fault::Check, site))
}

extern "C" fn misaligned(site: u32) {
    jump::end(Ending::Fault(Fault::Misaligned, site))
}

extern "C" fn exit(status: i32) {
    jump::end(Ending::Exited(status))
}

extern "C" fn reject() {
    jump::end(Ending::Rejected)
}

extern "C" fn assertion() {
    jump::fault(Fault::Assertion)
}

extern "C" fn abort() {
    jump::fault(Fault::Abort)
}

/// The real one ends with a system call, which the sandbox forbids.
extern "C" fn once(control: u64, routine: extern "C" fn()) -> i32 {
    memory::check(control, 4, true);
    if memory::bytes(control, 4) == [0; 4] {
        memory::store(control, &2u32.to_ne_bytes());
        routine();
    }
    0
}
