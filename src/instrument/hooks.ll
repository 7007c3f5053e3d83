; Every hook that instrumented code calls. Those named kpath.* are defined here; the runtime has the rest.
; A name after $ stands for a constant of the runtime's layout.

declare void @__kpath_step(i32, i64, i64) cold nounwind
declare i32 @__kpath_may_turn(i32, i32) nounwind
declare void @__kpath_turn(i32, i32) nounwind
declare void @__kpath_out_of_fuel(i32) cold noreturn nounwind
declare void @__kpath_too_deep(i32) cold noreturn nounwind
declare void @__kpath_fault(i32) cold noreturn nounwind
declare void @__kpath_misaligned(i32) cold noreturn nounwind
declare void @__kpath_overrun(i64, i64, i64, i32, i32) cold noreturn nounwind
declare void @__kpath_access(ptr, ptr, i64, i32, i32) cold nounwind memory(read, inaccessiblemem: readwrite)
declare void @__kpath_access_range(ptr, ptr, i64, i32, i32) nounwind
declare void @__kpath_no_overlap(ptr, ptr, i64) nounwind
declare i64 @__kpath_locals_mark() nounwind
declare ptr @__kpath_local(ptr, i64, i64) nounwind
declare void @__kpath_release_locals(i64) nounwind
declare i64 @__kpath_difference(i64, i64) nounwind memory(read, inaccessiblemem: readwrite)
declare i64 @__kpath_mutate(i32, i64, i64, i64) nounwind
declare ptr @__kpath_register(ptr, ptr, i64, i32, i32) nounwind
declare void @__kpath_written() nounwind
declare void @__kpath_poll(i32, i32) nounwind
declare void @__kpath_task_turn() nounwind
declare void @__kpath_wait() nounwind
declare void @__kpath_halt() nounwind
declare void @__kpath_va_enter(ptr) nounwind
declare void @__kpath_before(i32, ptr, i64, i32) nounwind
declare void @__kpath_after(i32, ptr, i64, i64) nounwind

declare i64 @llvm.umin.i64(i64, i64)
declare i64 @llvm.umax.i64(i64, i64)
declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)

; These two save the registers themselves, so that a loop which rarely calls them need not.
define preserve_mostcc void @kpath.slow_step(i32 %branch, i64 %left, i64 %right) cold noinline nounwind {
  call void @__kpath_step(i32 %branch, i64 %left, i64 %right)
  ret void
}

define preserve_mostcc void @kpath.slow_access(ptr %base, ptr %address, i64 %size, i32 %write, i32 %site) cold noinline nounwind memory(read, inaccessiblemem: readwrite) {
  call void @__kpath_access(ptr %base, ptr %address, i64 %size, i32 %write, i32 %site)
  ret void
}

; Appends a step, unless the runtime wants to see it.
define void @kpath.step(i32 %branch, i64 %left, i64 %right) alwaysinline {
  %cursor = load ptr, ptr $CURSOR, !tbaa !10
  %limit = load ptr, ptr $LIMIT, !tbaa !10
  %room = icmp ult ptr %cursor, %limit
  br i1 %room, label %append, label %runtime, !prof !20
append:
  %short = trunc i32 %branch to i16
  store i16 %short, ptr %cursor, !tbaa !11
  %next = getelementptr i16, ptr %cursor, i64 1
  store ptr %next, ptr $CURSOR, !tbaa !10
  ret void
runtime:
  call preserve_mostcc void @kpath.slow_step(i32 %branch, i64 %left, i64 %right), !tbaa !14
  ret void
}

; The branch that a switch takes. The table has %count pairs of a first value and a branch, rising from 0.
define i32 @kpath.branch_of(ptr %table, i64 %count, i64 %value) noinline nounwind memory(argmem: read) {
entry:
  br label %halve
halve:
  %first = phi i64 [ 0, %entry ], [ %next, %halve ]
  %left = phi i64 [ %count, %entry ], [ %rest, %halve ]
  %half = lshr i64 %left, 1
  %middle = add i64 %first, %half
  %pair = getelementptr [2 x i64], ptr %table, i64 %middle
  %start = load i64, ptr %pair
  %reached = icmp ule i64 %start, %value
  %next = select i1 %reached, i64 %middle, i64 %first
  %rest = sub i64 %left, %half
  %more = icmp ugt i64 %rest, 1
  br i1 %more, label %halve, label %done
done:
  %found = getelementptr [2 x i64], ptr %table, i64 %next, i64 1
  %branch = load i32, ptr %found
  ret i32 %branch
}

; An access through a pointer that was derived from %base.
define void @kpath.check(ptr %base, ptr %address, i64 %size, i32 %write, i32 %site) alwaysinline {
  %origin = ptrtoint ptr %base to i64
  %within = sub i64 %origin, $ARENA
  %any = lshr i64 %within, $CELL_SHIFT
  %cell = call i64 @llvm.umin.i64(i64 %any, i64 $CELLS)
  %entry = getelementptr [$ENTRY_SIZE x i8], ptr $TABLE, i64 %cell
  %start = load i64, ptr %entry, !tbaa !12
  %which = add i32 %write, 1
  %field = getelementptr i64, ptr %entry, i32 %which
  %end = load i64, ptr %field, !tbaa !12
  %first = ptrtoint ptr %address to i64
  ; By its last byte, since the end of an access just below null wraps around to zero.
  %more = sub i64 %size, 1
  %last = add i64 %first, %more
  %above = icmp uge i64 %first, %start
  %below = icmp ult i64 %last, %end
  %inside = and i1 %above, %below
  br i1 %inside, label %done, label %runtime, !prof !20
runtime:
  call preserve_mostcc void @kpath.slow_access(ptr %base, ptr %address, i64 %size, i32 %write, i32 %site)
  br label %done
done:
  ret void
}

define i1 @kpath.may_be_register(i64 %address) alwaysinline {
  %low = icmp ult i64 %address, $DEVICE_SPACE
  %flag = load i8, ptr $HAS_RECORDS, !tbaa !15
  %has_records = icmp ne i8 %flag, 0
  %either = or i1 %low, %has_records
  ret i1 %either
}

; As `kpath.check`, for a volatile access, which may be to a device. It returns the address to use.
define ptr @kpath.check_volatile(ptr %base, ptr %address, i64 %size, i32 %flags, i32 %site) alwaysinline {
  %number = ptrtoint ptr %address to i64
  %may_be = call i1 @kpath.may_be_register(i64 %number)
  br i1 %may_be, label %device, label %memory
device:
  %copy = call ptr @__kpath_register(ptr %base, ptr %address, i64 %size, i32 %flags, i32 %site)
  ret ptr %copy
memory:
  %write = and i32 %flags, $DEVICE_WRITE
  call void @kpath.check(ptr %base, ptr %address, i64 %size, i32 %write, i32 %site)
  ret ptr %address
}

define void @kpath.after_volatile_write(i64 %address) alwaysinline {
  %may_be = call i1 @kpath.may_be_register(i64 %address)
  br i1 %may_be, label %device, label %done
device:
  call void @__kpath_written()
  br label %done
done:
  ret void
}

; An access to a variable of known size.
define void @kpath.check_variable(i64 %base, i64 %address, i64 %size, i64 %whole, i32 %flags, i32 %site) alwaysinline {
  %offset = sub i64 %address, %base
  %last = sub i64 %whole, %size
  %fits = icmp ule i64 %size, %whole
  %below = icmp ule i64 %offset, %last
  %inside = and i1 %fits, %below
  br i1 %inside, label %done, label %fault, !prof !20
fault:
  call void @__kpath_overrun(i64 %offset, i64 %size, i64 %whole, i32 %flags, i32 %site)
  unreachable
done:
  ret void
}

define void @kpath.check_aligned(i64 %address, i64 %mask, i32 %site) alwaysinline {
  %low = and i64 %address, %mask
  %aligned = icmp eq i64 %low, 0
  br i1 %aligned, label %done, label %fault, !prof !20
fault:
  call void @__kpath_misaligned(i32 %site)
  unreachable
done:
  ret void
}

define void @kpath.fault_if(i1 %wrong, i32 %site) alwaysinline {
  br i1 %wrong, label %fault, label %done
fault:
  call void @__kpath_fault(i32 %site)
  unreachable
done:
  ret void
}

define void @kpath.check_sum(i64 %base, i64 %address, i32 %site) alwaysinline {
  %was_low = icmp sge i64 %base, 0
  %is_high = icmp slt i64 %address, 0
  %wrong = and i1 %was_low, %is_high
  call void @kpath.fault_if(i1 %wrong, i32 %site)
  ret void
}

define void @kpath.at(i32 %site) alwaysinline {
  store volatile i32 %site, ptr $SITE, !tbaa !15
  ret void
}

; The result of strcmp or its like. The other choice is its sign, or twice that if it is its sign.
define i32 @kpath.comparison(i32 %result) alwaysinline {
  %flag = load i8, ptr $OTHER_MAGNITUDES, !tbaa !12
  %departs = icmp ne i8 %flag, 0
  br i1 %departs, label %depart, label %done, !prof !21
depart:
  %negative = ashr i32 %result, 31
  %nonzero = icmp ne i32 %result, 0
  %one = zext i1 %nonzero to i32
  %sign = or i32 %negative, %one
  %same = icmp eq i32 %sign, %result
  %doubling = zext i1 %same to i32
  %other = shl i32 %sign, %doubling
  ret i32 %other
done:
  ret i32 %result
}

; The result of isalpha or its like. The other choice for true is 1. If it is 1, that is a number
; like gcc's for signbit: negative, and zero when cut down to a char or a short.
define i32 @kpath.truth(i32 %result) alwaysinline {
  %flag = load i8, ptr $OTHER_TRUTHS, !tbaa !12
  %asked = icmp ne i8 %flag, 0
  %true = icmp ne i32 %result, 0
  %departs = and i1 %asked, %true
  %is_one = icmp eq i32 %result, 1
  %other = select i1 %is_one, i32 -65536, i32 1
  %chosen = select i1 %departs, i32 %other, i32 %result
  ret i32 %chosen
}

; Moves an address, as a number. Unless the displacement is zero, that takes it past 2^47, where no
; real one lies, so that kpath.address_of can tell.
define i64 @kpath.displace(i64 %address) alwaysinline {
  %units = load i32, ptr $DISPLACEMENT, !tbaa !12
  %wide = zext i32 %units to i64
  %bytes = shl i64 %wide, 6
  %moves = icmp ne i32 %units, 0
  %mark = select i1 %moves, i64 u0x800000000000, i64 0
  %distance = or i64 %bytes, %mark
  %number = add i64 %address, %distance
  ret i64 %number
}

; From 2^32 to 2^47. Any other pointer is null, or only carries a number.
define i1 @kpath.is_address(i64 %pointer) alwaysinline {
  %above = sub i64 %pointer, u0x100000000
  %inside = icmp ult i64 %above, u0x7fff00000000
  ret i1 %inside
}

define i64 @kpath.number_of(i64 %pointer) alwaysinline {
  %real = call i1 @kpath.is_address(i64 %pointer)
  %moved = call i64 @kpath.displace(i64 %pointer)
  %number = select i1 %real, i64 %moved, i64 %pointer
  ret i64 %number
}

define i64 @kpath.address_of(i64 %number) alwaysinline {
  %distance = call i64 @kpath.displace(i64 0)
  %back = sub i64 %number, %distance
  %real = call i1 @kpath.is_address(i64 %back)
  %pointer = select i1 %real, i64 %back, i64 %number
  ret i64 %pointer
}

; A difference of pointers is the same wherever their object lies, provided that they have only one.
define i64 @kpath.difference(i64 %left, i64 %right) alwaysinline {
  %units = load i32, ptr $DISPLACEMENT, !tbaa !12
  %moves = icmp ne i32 %units, 0
  br i1 %moves, label %displaced, label %plain
displaced:
  %other = call i64 @__kpath_difference(i64 %left, i64 %right) cold
  ret i64 %other
plain:
  %bytes = sub i64 %left, %right
  ret i64 %bytes
}

define void @kpath.next_fill() alwaysinline {
  %fill = load i8, ptr $FILL, !tbaa !12
  %step = load i8, ptr $STEP_OF_FILL, !tbaa !12
  %byte = add i8 %fill, %step
  %wide = zext i8 %byte to i64
  %next = mul i64 %wide, u0x0101010101010101
  store i64 %next, ptr $FILL, !tbaa !12
  ret void
}

define i64 @kpath.fill() alwaysinline {
  %fill = load i64, ptr $FILL, !tbaa !12
  ret i64 %fill
}

define void @kpath.scribble(ptr %local, i64 %size) alwaysinline {
  %fill = load i8, ptr $FILL, !tbaa !12
  call void @llvm.memset.p0.i64(ptr %local, i8 %fill, i64 %size, i1 false), !tbaa !13
  ret void
}

define void @kpath.burn_fuel(i32 %site) alwaysinline {
  %fuel = load volatile i64, ptr $FUEL, !tbaa !15
  %left = sub i64 %fuel, 1
  store volatile i64 %left, ptr $FUEL, !tbaa !15
  %empty = icmp slt i64 %left, 0
  br i1 %empty, label %stop, label %done
stop:
  call void @__kpath_out_of_fuel(i32 %site)
  unreachable
done:
  ret void
}

define void @kpath.descend(i32 %site) alwaysinline {
  %room = load volatile i64, ptr $RECURSION, !tbaa !15
  %left = sub i64 %room, 1
  store volatile i64 %left, ptr $RECURSION, !tbaa !15
  %full = icmp slt i64 %left, 0
  br i1 %full, label %stop, label %done
stop:
  call void @__kpath_too_deep(i32 %site)
  unreachable
done:
  ret void
}

define void @kpath.ascend() alwaysinline {
  %room = load volatile i64, ptr $RECURSION, !tbaa !15
  %more = add i64 %room, 1
  store volatile i64 %more, ptr $RECURSION, !tbaa !15
  ret void
}

define void @kpath.count_turn(ptr %counter, i64 %turns) alwaysinline {
  %before = load i64, ptr %counter
  %now = add i64 %before, %turns
  store i64 %now, ptr %counter
  %most = load i64, ptr $MOST_TURNS, !tbaa !15
  %higher = call i64 @llvm.umax.i64(i64 %most, i64 %now)
  store i64 %higher, ptr $MOST_TURNS, !tbaa !15
  ret void
}

define void @kpath.turn_if(i1 %turns, i32 %loop, i32 %has_test) alwaysinline {
  br i1 %turns, label %turn, label %done
turn:
  call void @__kpath_turn(i32 %loop, i32 %has_test)
  br label %done
done:
  ret void
}

; Never called. The program's accesses are given the alias class of this load.
define i8 @kpath.model(ptr %data) alwaysinline {
  %byte = load i8, ptr %data, !tbaa !13
  ret i8 %byte
}

; Alias classes, so that the program's stores do not make the hooks load their state again.
!0 = !{!"kpath"}
!1 = !{!"trace", !0, i64 0}
!2 = !{!"cursor", !1, i64 0}
!3 = !{!"steps", !1, i64 0}
!4 = !{!"bounds", !0, i64 0}
!5 = !{!"program", !0, i64 0}
!6 = !{!"counters", !0, i64 0}
!10 = !{!2, !2, i64 0}
!11 = !{!3, !3, i64 0}
!12 = !{!4, !4, i64 0}
!13 = !{!5, !5, i64 0}
!14 = !{!1, !1, i64 0}
!15 = !{!6, !6, i64 0}
!20 = !{!"branch_weights", i32 2000, i32 1}
!21 = !{!"branch_weights", i32 1, i32 2000}
