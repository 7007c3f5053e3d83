
; The part of a driver for the array that is parameter $N. It lies at $START, and its elements are $T.

@driver.bytes.$N = global i64 0

define void @driver.put.$N(i64 %index, i64 %number) alwaysinline {
  %is_zero = icmp eq i64 %number, 0
  %value = select i1 %is_zero, i64 $ZERO, i64 %number
  %wide = zext i64 %value to i128
  %element = trunc i128 %wide to $T
  %at = getelementptr $T, ptr inttoptr (i64 $START to ptr), i64 %index
  store $T %element, ptr %at, !tbaa !13
  ret void
}

; Each of the three below makes %count elements, of which there must be some.
define void @driver.repeat.$N(i64 %count, i64 %number) alwaysinline {
entry:
  br label %next
next:
  %index = phi i64 [ 0, %entry ], [ %after, %next ]
  call void @driver.put.$N(i64 %index, i64 %number)
  %after = add nuw i64 %index, 1
  %goes_on = icmp ult i64 %after, %count
  br i1 %goes_on, label %next, label %done
done:
  ret void
}

define void @driver.singly.$N(ptr %random, i64 %count, i64 %lo, i64 %span) alwaysinline {
entry:
  br label %next
next:
  %index = phi i64 [ 0, %entry ], [ %after, %next ]
  %number = call i64 @driver.wide(ptr %random, i64 %lo, i64 %span)
  call void @driver.put.$N(i64 %index, i64 %number)
  %after = add nuw i64 %index, 1
  %goes_on = icmp ult i64 %after, %count
  br i1 %goes_on, label %next, label %done
done:
  ret void
}

; Two numbers of a narrow interval from each word, unless the count is odd.
define void @driver.in_pairs.$N(ptr %random, i64 %count, i64 %lo, i64 %span) alwaysinline {
entry:
  %is_odd = trunc i64 %count to i1
  br i1 %is_odd, label %odd, label %next
odd:
  call void @driver.singly.$N(ptr %random, i64 %count, i64 %lo, i64 %span)
  ret void
next:
  %index = phi i64 [ 0, %entry ], [ %after, %next ]
  %word = call i64 @driver.word(ptr %random)
  %high = lshr i64 %word, 32
  %low = and i64 %word, u0xffffffff
  %first = call i64 @driver.scale(i64 %high, i64 %lo, i64 %span)
  %second = call i64 @driver.scale(i64 %low, i64 %lo, i64 %span)
  %beside = add nuw i64 %index, 1
  call void @driver.put.$N(i64 %index, i64 %first)
  call void @driver.put.$N(i64 %beside, i64 %second)
  %after = add nuw i64 %index, 2
  %goes_on = icmp ult i64 %after, %count
  br i1 %goes_on, label %next, label %done
done:
  ret void
}
