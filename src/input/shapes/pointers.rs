//! What a pointer in an input points to.

use super::arrays::Elements;
use super::{Builder, Lvalue, unsupported};
use crate::contract::expr::{Binary, Expr};
use crate::contract::facts::Null;
use crate::contract::guess::Neighbour;
use crate::contract::tree::children;
use crate::contract::usage::Holder;
use crate::contract::{names, place};
use crate::input::domain::Domain;
use crate::input::plan::{ObjectInfo, Omission, Pointee, Shape, SlotRole};
use crate::input::specification::PlanError;
use crate::model::ctype::{Kind, TypeId, Types};
use crate::model::settings::{DEFAULT_MAX_LEN, DEFAULT_MAX_TEXT_LEN, Limits};

/// The leaves that a tree may have: those of a full binary tree at the default `--max-depth`. A
/// tree with more children to a node ends sooner.
const WIDEST_TREE: u64 = 32;
/// With more shapes than this in a plan, further pointers inside objects are null. Records that
/// point to each other would otherwise make a plan grow exponentially with its depth.
const MOST_SHAPES: usize = 4000;
/// The two limits above double with each level that `--max-depth` adds, until they near the default
/// `--max-input` of a million numbers.
const MOST_TREE_DOUBLINGS: u64 = 12;
const MOST_SHAPE_DOUBLINGS: u64 = 8;

/// The levels that `--max-depth` adds to its default.
fn extra_depth(max_depth: u64) -> u64 {
    max_depth.saturating_sub(Limits::default().max_depth)
}

impl Builder<'_> {
    pub(super) fn pointer(
        &mut self,
        types: &Types,
        lvalue: &Lvalue<'_>,
        to: TypeId,
    ) -> Result<Shape, PlanError> {
        let pointer = lvalue.variable();
        let stated = self.facts.extent(&pointer.place);
        let uses = self.spec.evidence.of(&pointer.holder).uses;
        let recursive = self.ancestors.iter().any(|ancestor| types.is_same_record(ancestor.ty, to));
        // A list that is followed until it comes back to a parameter is a ring, and has no null.
        let start =
            (recursive && !uses.null_tested).then(|| self.guesser().equated_parameter(pointer));
        let start =
            start.flatten().filter(|start| place::root(&pointer.place) == Some(&start.name));
        // Code that tests no pointer at all, and follows this one, relies on it.
        let is_trusted = (uses.read || uses.written) && !self.spec.evidence.tests_for_null();
        let in_contract = stated.is_stated()
            || stated.null != Null::Unstated
            || self.is_followed_by_contract(&pointer.place);
        let nullable = match stated.null {
            Null::Allowed => true,
            Null::Conditional => uses.null_tested,
            Null::Never => false,
            Null::Always => return Ok(Shape::Pointer { present: None, pointee: Pointee::Null }),
            Null::Unstated => {
                !in_contract
                    && lvalue.nullable.unwrap_or(
                        uses.null_tested || (recursive && start.is_none() && !is_trusted),
                    )
            }
        };
        if !in_contract && let Some(device) = self.device(types, pointer, nullable) {
            return Ok(device);
        }
        self.plan.omissions.extend(uses.may_be_number.then_some(Omission::FixedAddress));
        let pointee = match &types[to].kind {
            Kind::Function { .. } => {
                let callback = self.spec.callbacks.iter().find(|stub| stub.ty == to);
                // Type ids mean nothing in another unit, whose stub may return this pointer.
                let is_same_unit = std::ptr::eq(types, self.spec.subject.types);
                let name = callback.filter(|_| is_same_unit).map(|stub| stub.name.clone());
                self.plan.callbacks.extend(name.clone());
                self.assumed.functions.extend(uses.needed.then(|| pointer.name.clone()));
                name.map_or(Pointee::Null, Pointee::Callback)
            }
            _ if !uses.matters() && !in_contract && !recursive && self.is_tracked(pointer) => {
                Pointee::Null
            }
            Kind::Stream => Pointee::Stream(self.stream_content(&pointer.place)?),
            Kind::Unsupported if self.depth == 0 && matches!(pointer.holder, Holder::Param(_)) => {
                return Err(unsupported(pointer, &types[to]));
            }
            Kind::Oversized => return Err(super::oversized(pointer)),
            Kind::Opaque | Kind::Unsupported => Pointee::Opaque,
            _ if recursive && !stated.is_stated() => {
                match self.back_link(types, to, &pointer.name, uses.null_tested) {
                    Some(back) => return self.back_or_elsewhere(types, lvalue, to, back),
                    None => match (self.next_node(types, lvalue, to, nullable)?, start) {
                        (Pointee::Null, Some(start)) => self.alias(start.name, Expr::Int(0), 0),
                        (next, _) => next,
                    },
                }
            }
            _ => self.object(types, lvalue, to, nullable)?,
        };
        if recursive
            && is_trusted
            && !nullable
            && !in_contract
            && matches!(pointee, Pointee::Object { .. })
        {
            let present = Some(self.slot(Domain::ZERO_OR_ONE, SlotRole::Link));
            return Ok(Shape::Pointer { present, pointee });
        }
        let optional = nullable && !matches!(pointee, Pointee::Null);
        let present = optional.then(|| self.slot(Domain::ZERO_OR_ONE, SlotRole::Presence));
        if self.spec.subject.type_of(&pointer.place).is_some() {
            self.plan.names.extend(present.map(|slot| (pointer.place.clone(), slot)));
        }
        Ok(Shape::Pointer { present, pointee })
    }

    /// Whether the evidence would show any use of a pointer, so that one with none may be null. It
    /// would for a member, and for an element of an array that is neither read nor passed on.
    fn is_tracked(&self, pointer: &Neighbour) -> bool {
        match &pointer.holder {
            Holder::Field(_) => true,
            Holder::Element(outer) => {
                !self.spec.evidence.of(outer).uses.escapes
                    && !self.spec.evidence.of(outer).uses.read
            }
            _ => false,
        }
    }

    /// Whether a clause speaks, without a condition, of what the pointer leads to.
    fn is_followed_by_contract(&self, pointer: &Expr) -> bool {
        fn follows(expr: &Expr, pointer: &Expr) -> bool {
            matches!(expr, Expr::Index(base, _) if **base == *pointer)
                || children(expr).any(|child| follows(child, pointer))
        }
        let guarded = |expr: &Expr| matches!(expr, Expr::Binary(Binary::Or | Binary::Implies, ..));
        self.spec
            .clauses
            .iter()
            .any(|clause| !guarded(&clause.expr) && follows(&clause.expr, pointer))
    }

    /// A pointer to an enclosing record leads back to it, unless it continues a list or a tree.
    fn back_link(
        &mut self,
        types: &Types,
        to: TypeId,
        name: &str,
        tested: bool,
    ) -> Option<Pointee> {
        let (inner, outer) = self.ancestors.split_last()?;
        let same = |ty: TypeId| types.is_same_record(ty, to);
        if same(inner.ty) && !names::is_back_link(name) {
            return None;
        }
        let owner =
            outer.iter().rfind(|ancestor| same(ancestor.ty)).and_then(|ancestor| ancestor.object);
        match owner {
            Some(object) => {
                Some(self.alias(self.plan.objects[object].place.clone(), Expr::Int(0), 0))
            }
            None => (same(inner.ty) && tested).then_some(Pointee::Null),
        }
    }

    /// A pointer back that is compared with a parameter, as a cursor is, may also lead to a record
    /// of its own. That one leads no further, or each level would double the plan.
    fn back_or_elsewhere(
        &mut self,
        types: &Types,
        lvalue: &Lvalue<'_>,
        to: TypeId,
        back: Pointee,
    ) -> Result<Shape, PlanError> {
        let pointer = lvalue.variable();
        if matches!(back, Pointee::Null)
            || names::is_back_link(&pointer.name)
            || self.guesser().equated_parameter(pointer).is_none()
        {
            return Ok(Shape::Pointer { present: None, pointee: back });
        }
        let last_level = self.spec.settings.limits.max_depth.saturating_sub(1);
        let outer = self.depth_skipped;
        self.depth_skipped = last_level.saturating_sub(self.depth).max(outer);
        let separate = self.object(types, lvalue, to, false);
        self.depth_skipped = outer;
        let pointee = match separate? {
            Pointee::Null => back,
            either @ Pointee::Either { .. } => either,
            separate => self.either(separate, back),
        };
        Ok(Shape::Pointer { present: None, pointee })
    }

    /// A pointer into the object at the place `base`, which may be shaped later. `most` bounds the
    /// offset where the contract does not.
    fn alias(&mut self, base: String, offset: Expr, most: u64) -> Pointee {
        self.alias_bases.push(base);
        Pointee::Alias {
            base: self.plan.alias_bases.len() + self.alias_bases.len() - 1,
            offset: self.length(offset, most).0,
        }
    }

    /// The next node of a list or a tree.
    fn next_node(
        &mut self,
        types: &Types,
        lvalue: &Lvalue<'_>,
        to: TypeId,
        nullable: bool,
    ) -> Result<Pointee, PlanError> {
        let onward = lvalue
            .neighbours
            .iter()
            .filter(|n| n.ty == lvalue.variable().ty && !names::is_back_link(&n.name));
        let (outer, depth) = (self.copies, self.spec.settings.limits.max_depth);
        self.copies = outer.saturating_mul(onward.count() as u64);
        let fits = self.copies <= WIDEST_TREE << extra_depth(depth).min(MOST_TREE_DOUBLINGS);
        let pointee =
            if fits { self.object(types, lvalue, to, nullable) } else { Ok(Pointee::Null) };
        self.copies = outer;
        self.plan.omissions.insert(Omission::DeepPointers);
        pointee
    }

    /// The memory that a pointer leads to, or null beyond the limits of depth and size.
    fn object(
        &mut self,
        types: &Types,
        lvalue: &Lvalue<'_>,
        to: TypeId,
        nullable: bool,
    ) -> Result<Pointee, PlanError> {
        let pointer = lvalue.variable();
        let limits = self.spec.settings.limits;
        let doublings = extra_depth(limits.max_depth).min(MOST_SHAPE_DOUBLINGS);
        let crowded = self.shapes_made > MOST_SHAPES << doublings;
        if self.depth + self.depth_skipped >= limits.max_depth.max(1) || (self.depth > 1 && crowded)
        {
            self.plan.omissions.insert(Omission::DeepPointers);
            return Ok(Pointee::Null);
        }
        self.bound_variable_dimensions(lvalue);
        let mut extent = self.facts.extent(&pointer.place);
        let (mut guessed, mut revisable) = (false, None);
        if !extent.is_stated() {
            (extent, revisable) = self.guess_extent(types, lvalue, nullable);
            guessed = !lvalue.is_declared();
        } else if types[to].kind == Kind::Char && self.spec.evidence.of(&pointer.holder).uses.string
        {
            // `len(s) == n` gives a string its length, while `\valid` counts bytes.
            extent.string |= self.is_length_mentioned(&pointer.place);
        }
        if extent.string && extent.len_is_room {
            self.plan.omissions.insert(Omission::NarrowedClause);
        }
        if let Some((base, offset)) = extent.alias {
            let most = if types[to].size <= 1 { DEFAULT_MAX_TEXT_LEN } else { DEFAULT_MAX_LEN };
            return Ok(self.alias(base.to_string(), offset, most));
        }
        let len = extent.len.clone().unwrap_or_else(|| place::len_of(&pointer.place));
        let one = len == Expr::Int(1) && matches!(types[to].kind, Kind::Record { .. });
        let id = self.plan.objects.len();
        let info = ObjectInfo {
            place: pointer.place.to_string(),
            flexible: false,
            in_c: self.spec.subject.in_c(&pointer.place),
            is_cast: matches!(pointer.place, Expr::Member(..)) && types[pointer.ty].cast,
            is_text: extent.string,
            runs_to_null: types[to].is_pointer()
                && self.spec.evidence.of(&pointer.holder).uses.runs_to_zero,
            stride: types[to].size.max(1),
            guessed_len: guessed.then(|| len.clone()),
            revisable,
            offset: None,
        };
        self.plan.objects.push(info);
        let is_nameable = self.spec.subject.type_of(&pointer.place).is_some();
        self.assumed.objects.extend(is_nameable.then(|| pointer.place.clone()));
        let is_tested = self.spec.evidence.of(&pointer.holder).uses.null_tested;
        if is_nameable
            && is_tested
            && !nullable
            && !extent.string
            && self.intervals.of(&len).lo <= 0
        {
            self.assumed.not_null.insert(pointer.place.to_string());
        }
        let (inner, object) = (lvalue.dimensions.get(1..).unwrap_or_default(), one.then_some(id));
        let may_equal = extent.may_equal.clone();
        let array = Elements {
            place: &pointer.place,
            holder: &pointer.holder,
            ty: to,
            len,
            inner,
            extent,
            nullable: None,
            object,
        };
        self.depth += 1;
        let shape = self.elements(types, array);
        self.depth -= 1;
        let separate = Pointee::Object { id, shape: Box::new(shape?), one };
        let Some(other) = may_equal else { return Ok(separate) };
        let same = self.alias(other.to_string(), Expr::Int(0), 0);
        Ok(self.either(separate, same))
    }

    fn either(&mut self, separate: Pointee, same: Pointee) -> Pointee {
        let choice = self.slot(Domain::ZERO_OR_ONE, SlotRole::Choice);
        Pointee::Either { choice, separate: Box::new(separate), same: Box::new(same) }
    }
}
