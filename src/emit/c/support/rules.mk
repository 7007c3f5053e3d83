MAKEFLAGS += --no-print-directory --no-builtin-rules
export LLVM_PROFILE_FILE ?= build/%m.profraw

# Stubs take the place of library functions in the assembler, which link-time optimisation defeats.
OPTIONS = $(CPPFLAGS) $(CFLAGS) -ffp-contract=off -fno-lto $(SANITIZE)
SOURCE_FLAGS = $(FLAGS_$(basename $(notdir $<)))
# A check that a source turns off must stay off, whatever CFLAGS asks for.
COMPILE = $(CC) $(SOURCE_FLAGS) $(OPTIONS) $(filter -fno-sanitize=alignment,$(SOURCE_FLAGS))
build/findings/%: SANITIZE = -g -O0 -fsanitize=address,undefined -fno-sanitize-recover=all

.PHONY: check findings programs public-programs reproducers clean always
.DELETE_ON_ERROR:

# Builds on all cores, unless make was given -j. The runner reads the same variable.
KPATH_JOBS ?= $(shell nproc 2> /dev/null || echo 1)
BUILD = $(MAKE) -s -Otarget $(if $(filter -j%,$(MAKEFLAGS)),,-j$(KPATH_JOBS))
public-programs: $(TESTS)
programs: $(TESTS) $(PRIVATE_TESTS)
reproducers: $(FINDINGS)

# Joins the programs' TAP under one plan. Private tests that no longer compile fail, and hold up no others.
check:
	+@broken=; $(BUILD) -k programs >&2 || broken=1; \
	is_built() { test -z "$$broken" || $(MAKE) -s "$$1" > /dev/null 2>&1; }; \
	is_built public-programs && for program in $(TESTS) $(PRIVATE_TESTS); do \
	    is_built $$program && $$program || echo "# $$program failed"; done | awk ' \
	    /^1\.\./ { planned += substr($$0, 4); next } \
	    /^(not )?ok / { sub(/[0-9]+/, ++ran) } \
	    /^not ok |^# build\/.* failed$$/ { failed = 1 } \
	    { print } \
	    END { print "1.." planned + 0; exit failed || ran != planned }'

findings:
	+@$(BUILD) reproducers
	@status=0; for program in $(FINDINGS); do \
	    if KPATH_TIMEOUT=$${KPATH_TIMEOUT:-3} $$program; \
	    then echo "NOT REPRODUCED: $${program#build/}.c"; status=1; \
	    else echo "reproduced: $${program#build/}.c"; fi; \
	done; exit $$status

clean:
	rm -rf build

$(TESTS) $(PRIVATE_TESTS) $(CMOCKA_TESTS) $(UNITY_TESTS): %: %.o $(addprefix build/,$(SUPPORT))
$(FINDINGS): %: %.o $(addprefix build/findings/,$(SUPPORT))
$(TESTS) $(PRIVATE_TESTS) $(CMOCKA_TESTS) $(UNITY_TESTS) $(FINDINGS):
	@$(CC) $(OPTIONS) $(LDFLAGS) -o $@ $(filter %.o,$^) $(LINK_$(@F)) $(LIBRARIES) $(LDLIBS) -lm

# An object is out of date when its command or its preprocessed text has changed. Unlike a list of
# headers, this holds whatever characters their paths have.
define FINGERPRINT
@mkdir -p $(@D)
@{ printf '%s\n' $(COMPILE) $(LDFLAGS) $(LINK_$(*F)) $(LIBRARIES) $(LDLIBS); \
    $(COMPILE) -E $< 2>&1; } | cksum > $@.new
@if cmp -s $@.new $@; then rm $@.new; else mv $@.new $@; fi
endef

define OBJECT
@mkdir -p $(@D) && rm -f $(@:.o=.gcda)
@$(FILTER_$(basename $(notdir $<))) $(COMPILE) -o $@ -c $<
endef

OBJECTS := $(addsuffix .o,$(TESTS) $(PRIVATE_TESTS) $(CMOCKA_TESTS) $(UNITY_TESTS) $(FINDINGS)) \
    $(foreach object,$(SUPPORT) $(LINKED),build/$(object) build/findings/$(object))
# A folder that is built only once needs no fingerprints.
ifdef KPATH_FRESH
$(OBJECTS): $(COPIES)
else
$(OBJECTS): %.o: %.sum
endif

build/%.sum: %.c $(COPIES) always
	$(FINGERPRINT)
build/%.o: %.c
	$(OBJECT)
build/findings/%.sum: %.c $(COPIES) always
	$(FINGERPRINT)
build/findings/%.o: %.c
	$(OBJECT)
