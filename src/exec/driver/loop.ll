; The part of a driver that is the same for every plan. text.rs adds driver.run and driver.check.

; As in driver.rs.
%Record = type { [4 x i64], i64, ptr }
%Records = type { i64, ptr, [0 x %Record] }

declare void @kpath.fault_if(i1, i32)
declare void @kpath.check(ptr, ptr, i64, i32, i32)
declare void @kpath.check_variable(i64, i64, i64, i64, i32, i32)
declare i64 @llvm.fshl.i64(i64, i64, i64)

define void @driver.loop(ptr noalias %records, ptr %result) {
entry:
  %random = alloca [4 x i64]
  %first = getelementptr %Records, ptr %records, i64 0, i32 2, i64 0
  %seed = load [4 x i64], ptr %first
  store [4 x i64] %seed, ptr %random
  %start_at = getelementptr %Record, ptr %first, i64 0, i32 2
  %start = load ptr, ptr %start_at
  store ptr %start, ptr $CURSOR, !tbaa !10
  %enough_at = getelementptr %Records, ptr %records, i64 0, i32 1
  %enough = load ptr, ptr %enough_at
  br label %run
run:
  %done = phi i64 [ 0, %entry ], [ %count, %run ]
  %work = call i64 @driver.run(ptr %random, ptr %result)
  %count = add i64 %done, 1
  %state = load [4 x i64], ptr %random
  %end = load ptr, ptr $CURSOR, !tbaa !10
  ; Volatile, since a signal may end the next run.
  %record = getelementptr %Record, ptr %first, i64 %count
  %work_at = getelementptr %Record, ptr %record, i64 0, i32 1
  %end_at = getelementptr %Record, ptr %record, i64 0, i32 2
  call void @driver.keep(ptr %record, [4 x i64] %state)
  store volatile i64 %work, ptr %work_at
  store volatile ptr %end, ptr %end_at
  store volatile i64 %count, ptr %records
  %has_record = icmp ult i64 %count, $MOST_RUNS
  %has_room = icmp ult ptr %end, %enough
  %goes_on = and i1 %has_record, %has_room
  br i1 %goes_on, label %run, label %stop
stop:
  ret void
}

define void @driver.keep(ptr %to, [4 x i64] %state) alwaysinline {
  %a = extractvalue [4 x i64] %state, 0
  %b = extractvalue [4 x i64] %state, 1
  %c = extractvalue [4 x i64] %state, 2
  %d = extractvalue [4 x i64] %state, 3
  %b_at = getelementptr i64, ptr %to, i64 1
  %c_at = getelementptr i64, ptr %to, i64 2
  %d_at = getelementptr i64, ptr %to, i64 3
  store volatile i64 %a, ptr %to
  store volatile i64 %b, ptr %b_at
  store volatile i64 %c, ptr %c_at
  store volatile i64 %d, ptr %d_at
  ret void
}

; It needs no test for room, since a page that cannot be written follows the steps.
define void @driver.step(i32 %branch, i64 %left, i64 %right) alwaysinline {
  %cursor = load ptr, ptr $CURSOR, !tbaa !10
  %short = trunc i32 %branch to i16
  store i16 %short, ptr %cursor, !tbaa !11
  %next = getelementptr i16, ptr %cursor, i64 1
  store ptr %next, ptr $CURSOR, !tbaa !10
  ret void
}

; The next word of xoshiro256++.
define i64 @driver.word(ptr %random) alwaysinline {
  %state = load [4 x i64], ptr %random
  %a = extractvalue [4 x i64] %state, 0
  %b = extractvalue [4 x i64] %state, 1
  %c = extractvalue [4 x i64] %state, 2
  %d = extractvalue [4 x i64] %state, 3
  %sum = add i64 %a, %d
  %turned = call i64 @llvm.fshl.i64(i64 %sum, i64 %sum, i64 23)
  %word = add i64 %turned, %a
  %shifted = shl i64 %b, 17
  %ca = xor i64 %c, %a
  %db = xor i64 %d, %b
  %new_a = xor i64 %a, %db
  %new_b = xor i64 %b, %ca
  %new_c = xor i64 %ca, %shifted
  %new_d = call i64 @llvm.fshl.i64(i64 %db, i64 %db, i64 45)
  %with_a = insertvalue [4 x i64] %state, i64 %new_a, 0
  %with_b = insertvalue [4 x i64] %with_a, i64 %new_b, 1
  %with_c = insertvalue [4 x i64] %with_b, i64 %new_c, 2
  %with_d = insertvalue [4 x i64] %with_c, i64 %new_d, 3
  store [4 x i64] %with_d, ptr %random
  ret i64 %word
}

; A number of a narrow interval, from 32 random bits.
define i64 @driver.scale(i64 %half, i64 %lo, i64 %span) alwaysinline {
  %count = add i64 %span, 1
  %product = mul i64 %half, %count
  %offset = lshr i64 %product, 32
  %number = add i64 %lo, %offset
  ret i64 %number
}

define i64 @driver.narrow(ptr %random, i64 %lo, i64 %span) alwaysinline {
  %word = call i64 @driver.word(ptr %random)
  %half = lshr i64 %word, 32
  %number = call i64 @driver.scale(i64 %half, i64 %lo, i64 %span)
  ret i64 %number
}

; As `random_range` of the crate rand. It gives up in the rare case that takes a second word.
define i64 @driver.wide(ptr %random, i64 %lo, i64 %span) alwaysinline {
  %word = call i64 @driver.word(ptr %random)
  %long_word = zext i64 %word to i128
  %long_span = zext i64 %span to i128
  %count = add i128 %long_span, 1
  %product = mul i128 %long_word, %count
  %fraction = trunc i128 %product to i64
  %most = xor i64 %span, -1
  %may_carry = icmp ugt i64 %fraction, %most
  call void @kpath.fault_if(i1 %may_carry, i32 0)
  %whole = lshr i128 %product, 64
  %offset = trunc i128 %whole to i64
  %number = add i64 %lo, %offset
  ret i64 %number
}

; The alias classes of hooks.ll.
!0 = !{!"kpath"}
!1 = !{!"trace", !0, i64 0}
!2 = !{!"cursor", !1, i64 0}
!3 = !{!"steps", !1, i64 0}
!4 = !{!"bounds", !0, i64 0}
!5 = !{!"program", !0, i64 0}
!10 = !{!2, !2, i64 0}
!11 = !{!3, !3, i64 0}
!12 = !{!4, !4, i64 0}
!13 = !{!5, !5, i64 0}
