//! A safe view of the part of libclang that kpath uses.
//!
//! The `clang` crate lacks operator kinds and unqualified types, which came with libclang 16 and 17.

#![allow(unsafe_code, non_upper_case_globals)]

mod library;

use std::ffi::{CString, c_void};
use std::marker::PhantomData;
use std::ops::Range;
use std::ptr;
use std::sync::Mutex;

use anyhow::{Result, bail};
use clang_sys::*;

pub use self::library::load;
use self::library::{clang, clang_string, recover_from_stack_overflow};

/// A parsed translation unit.
pub struct SyntaxTree {
    index: CXIndex,
    unit: CXTranslationUnit,
}

impl SyntaxTree {
    /// Parses the file at `path`. Each of the `contents` stands for the file at its path. Panics unless
    /// [`load`] has succeeded.
    pub fn parse(
        path: &str,
        contents: &[(String, Vec<u8>)],
        arguments: &[String],
    ) -> Result<SyntaxTree> {
        let name = CString::new(path)?;
        let arguments: Vec<CString> =
            arguments.iter().map(|a| CString::new(a.as_str())).collect::<Result<_, _>>()?;
        let pointers: Vec<_> = arguments.iter().map(|argument| argument.as_ptr()).collect();
        let names: Vec<CString> =
            contents.iter().map(|(path, _)| CString::new(&**path)).collect::<Result<_, _>>()?;
        let unsaved = |(name, (_, content)): (&CString, &(String, Vec<u8>))| CXUnsavedFile {
            Filename: name.as_ptr(),
            Contents: content.as_ptr().cast(),
            Length: content.len() as _,
        };
        let mut files = Vec::from_iter(names.iter().zip(contents).map(unsaved));
        let index = {
            // Making an index registers LLVM's code generators, in a list that has no lock.
            static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
            let _guard = ONE_AT_A_TIME.lock();
            let index = clang!(clang_createIndex(0, 0));
            recover_from_stack_overflow();
            index
        };
        let unit = clang!(clang_parseTranslationUnit(
            index,
            name.as_ptr(),
            pointers.as_ptr(),
            pointers.len() as _,
            files.as_mut_ptr(),
            files.len() as _,
            CXTranslationUnit_DetailedPreprocessingRecord
        ));
        if unit.is_null() {
            clang!(clang_disposeIndex(index));
            bail!("clang could not read {path}; check the flags after `--`");
        }
        Ok(SyntaxTree { index, unit })
    }

    /// The message and the place of each error.
    pub fn errors(&self) -> Vec<(String, Location<'_>)> {
        let error = |index| {
            let diagnostic = clang!(clang_getDiagnostic(self.unit, index));
            let is_error = clang!(clang_getDiagnosticSeverity(diagnostic)) >= CXDiagnostic_Error;
            let place =
                Location(clang!(clang_getDiagnosticLocation(diagnostic)), self.unit, PhantomData);
            let message = clang_string!(clang_getDiagnosticSpelling(diagnostic));
            clang!(clang_disposeDiagnostic(diagnostic));
            is_error.then_some((message, place))
        };
        (0..clang!(clang_getNumDiagnostics(self.unit))).filter_map(error).collect()
    }

    pub fn has_errors(&self) -> bool {
        !self.errors().is_empty()
    }

    /// The start of the file itself, and of each header that is not the system's.
    pub fn user_files(&self) -> Vec<FilePosition<'_>> {
        let starts = self.starts().into_iter().filter(|start| !start.in_system_header());
        starts.map(Location::in_file).collect()
    }

    /// That of the file itself, and of every header.
    pub fn starts(&self) -> Vec<Location<'_>> {
        extern "C" fn visit(file: CXFile, _: *mut CXSourceLocation, _: u32, list: *mut c_void) {
            // SAFETY: this is the list below, which nothing else uses meanwhile.
            unsafe { &mut *list.cast::<Vec<CXFile>>() }.push(file);
        }
        let mut files: Vec<CXFile> = Vec::new();
        clang!(clang_getInclusions(self.unit, visit, ptr::from_mut(&mut files).cast()));
        let start = |file| {
            Location(clang!(clang_getLocationForOffset(self.unit, file, 0)), self.unit, PhantomData)
        };
        files.into_iter().map(start).collect()
    }

    /// The bytes of a file that `#if` and its like leave out.
    pub fn skipped(&self, file: &FilePosition<'_>) -> Vec<Range<usize>> {
        let list = clang!(clang_getSkippedRanges(self.unit, file.file));
        let offset = |raw| Location(raw, self.unit, PhantomData).in_file().offset;
        // SAFETY: libclang has just returned this list, with so many ranges.
        let ranges =
            unsafe { Vec::from_iter((0..(*list).count as usize).map(|i| *(*list).ranges.add(i))) };
        clang!(clang_disposeSourceRangeList(list));
        let bytes = |range| {
            offset(clang!(clang_getRangeStart(range)))..offset(clang!(clang_getRangeEnd(range)))
        };
        ranges.into_iter().map(bytes).collect()
    }

    pub fn root(&self) -> Cursor<'_> {
        Cursor(clang!(clang_getTranslationUnitCursor(self.unit)), PhantomData)
    }
}

impl Drop for SyntaxTree {
    fn drop(&mut self) {
        clang!(clang_disposeTranslationUnit(self.unit));
        clang!(clang_disposeIndex(self.index));
    }
}

/// A node of the syntax tree.
#[derive(Clone, Copy)]
pub struct Cursor<'t>(CXCursor, PhantomData<&'t SyntaxTree>);

#[derive(Clone, Copy)]
pub struct Type<'t>(CXType, PhantomData<&'t SyntaxTree>);

#[derive(Clone, Copy)]
pub struct Location<'t>(CXSourceLocation, CXTranslationUnit, PhantomData<&'t SyntaxTree>);

/// A place in a file. For code from a macro, that is the macro's use, or the argument in which the
/// code was written.
pub struct FilePosition<'t> {
    file: CXFile,
    /// The whole file.
    pub content: &'t [u8],
    pub line: u32,
    pub offset: usize,
}

impl<'t> FilePosition<'t> {
    /// Another byte of its file. The line stays as it is.
    pub fn at(&self, offset: usize) -> FilePosition<'t> {
        FilePosition { offset, ..*self }
    }

    pub fn file(&self) -> String {
        clang_string!(clang_getFileName(self.file))
    }
}

impl<'t> Location<'t> {
    pub fn in_file(self) -> FilePosition<'t> {
        let (mut file, mut line, mut offset) = (ptr::null_mut(), 0, 0);
        clang!(clang_getFileLocation(self.0, &mut file, &mut line, ptr::null_mut(), &mut offset));
        self.position(file, line, offset)
    }

    /// Where its token is written, which may be in the definition of a macro.
    pub fn spelled(self) -> FilePosition<'t> {
        let (mut file, mut line, mut offset) = (ptr::null_mut(), 0, 0);
        clang!(clang_getSpellingLocation(
            self.0,
            &mut file,
            &mut line,
            ptr::null_mut(),
            &mut offset
        ));
        self.position(file, line, offset)
    }

    fn position(self, file: CXFile, line: u32, offset: u32) -> FilePosition<'t> {
        let mut size = 0;
        let mut content: &[u8] = &[];
        if !file.is_null() {
            let start = clang!(clang_getFileContents(self.1, file, &mut size));
            if !start.is_null() {
                // SAFETY: the tree keeps the contents of its files.
                content = unsafe { std::slice::from_raw_parts(start.cast(), size) };
            }
        }
        FilePosition { file, content, line, offset: (offset as usize).min(content.len()) }
    }

    /// Within the use of a macro, the start of that.
    pub fn outside_macros(self) -> Location<'t> {
        let (none, mut offset) = (ptr::null_mut(), 0);
        clang!(clang_getExpansionLocation(self.0, ptr::null_mut(), none, none, &mut offset));
        self.at_offset(offset as usize)
    }

    /// Another place in the same file.
    pub fn at_offset(self, offset: usize) -> Location<'t> {
        let file = self.in_file().file;
        Location(
            clang!(clang_getLocationForOffset(self.1, file, offset as u32)),
            self.1,
            PhantomData,
        )
    }

    /// The line and column that debug information has for it.
    pub fn presumed(self) -> (u32, u32) {
        let (mut line, mut column) = (0, 0);
        clang!(clang_getPresumedLocation(self.0, ptr::null_mut(), &mut line, &mut column));
        (line, column)
    }

    pub fn in_system_header(self) -> bool {
        clang!(clang_Location_isInSystemHeader(self.0)) != 0
    }
}

impl<'t> Cursor<'t> {
    fn new(raw: CXCursor) -> Option<Self> {
        (clang!(clang_Cursor_isNull(raw)) == 0).then_some(Cursor(raw, PhantomData))
    }

    pub fn kind(self) -> CXCursorKind {
        self.0.kind
    }

    pub fn is_expression(self) -> bool {
        clang!(clang_isExpression(self.kind())) != 0
    }

    pub fn name(self) -> String {
        clang_string!(clang_getCursorSpelling(self.0))
    }

    /// The linker's name for a function.
    pub fn symbol(self) -> String {
        clang_string!(clang_Cursor_getMangling(self.0))
    }

    pub fn children(self) -> Vec<Cursor<'t>> {
        self.visit::<CXChildVisit_Continue>()
    }

    /// Everything below, parents first.
    pub fn descendants(self) -> Vec<Cursor<'t>> {
        self.visit::<CXChildVisit_Recurse>()
    }

    /// The nodes that libclang comes to if it is told `NEXT` at each.
    fn visit<const NEXT: CXChildVisitResult>(self) -> Vec<Cursor<'t>> {
        extern "C" fn note<const NEXT: CXChildVisitResult>(
            child: CXCursor,
            _parent: CXCursor,
            list: *mut c_void,
        ) -> CXChildVisitResult {
            // SAFETY: this is the list below, which nothing else uses meanwhile.
            unsafe { &mut *list.cast::<Vec<Cursor<'_>>>() }.push(Cursor(child, PhantomData));
            NEXT
        }
        let mut list: Vec<Cursor<'t>> = Vec::new();
        clang!(clang_visitChildren(self.0, note::<NEXT>, ptr::from_mut(&mut list).cast()));
        list
    }

    /// The children that are expressions.
    pub fn operands(self) -> Vec<Cursor<'t>> {
        self.children().into_iter().filter(|child| child.is_expression()).collect()
    }

    /// Without the parentheses and implicit conversions around it.
    pub fn bare(self) -> Cursor<'t> {
        if (self.kind() == CXCursor_ParenExpr || self.kind() == CXCursor_UnexposedExpr)
            && let [inner] = self.children()[..]
            && inner.is_expression()
            && !self.is_va_arg()
        {
            return inner.bare();
        }
        self
    }

    /// libclang has no kind for `va_arg`: it is the unexposed expression that consumes a `va_list`.
    pub fn is_va_arg(self) -> bool {
        let is_list =
            |cursor: Cursor<'_>| cursor.ty().canonical().spelling().contains("__va_list_tag");
        self.kind() == CXCursor_UnexposedExpr
            && matches!(self.operands()[..], [list] if list.ty().canonical().kind() == CXType_Pointer
                && is_list(list) && !is_list(self))
    }

    pub fn parameters(self) -> Vec<Cursor<'t>> {
        let count = clang!(clang_Cursor_getNumArguments(self.0)).max(0) as u32;
        (0..count)
            .filter_map(|i| Cursor::new(clang!(clang_Cursor_getArgument(self.0, i))))
            .collect()
    }

    pub fn ty(self) -> Type<'t> {
        Type(clang!(clang_getCursorType(self.0)), PhantomData)
    }

    pub fn referenced(self) -> Option<Cursor<'t>> {
        Cursor::new(clang!(clang_getCursorReferenced(self.0)))
    }

    pub fn definition(self) -> Option<Cursor<'t>> {
        Cursor::new(clang!(clang_getCursorDefinition(self.0)))
    }

    pub fn is_definition(self) -> bool {
        clang!(clang_isCursorDefinition(self.0)) != 0
    }

    pub fn linkage(self) -> CXLinkageKind {
        clang!(clang_getCursorLinkage(self.0))
    }

    /// The declaration that this one belongs to.
    pub fn parent(self) -> Cursor<'t> {
        Cursor(clang!(clang_getCursorSemanticParent(self.0)), PhantomData)
    }

    /// Whether it is declared inside a function.
    pub fn is_local(self) -> bool {
        self.parent().kind() == CXCursor_FunctionDecl
    }

    pub fn is_declared_static(self) -> bool {
        clang!(clang_Cursor_getStorageClass(self.0)) == CX_SC_Static
    }

    pub fn is_declared_extern(self) -> bool {
        clang!(clang_Cursor_getStorageClass(self.0)) == CX_SC_Extern
    }

    pub fn is_inline(self) -> bool {
        clang!(clang_Cursor_isFunctionInlined(self.0)) != 0
    }

    pub fn is_function_like_macro(self) -> bool {
        clang!(clang_Cursor_isMacroFunctionLike(self.0)) != 0
    }

    pub fn binary_operator(self) -> CXBinaryOperatorKind {
        clang!(clang_getCursorBinaryOperatorKind(self.0))
    }

    pub fn unary_operator(self) -> CXUnaryOperatorKind {
        clang!(clang_getCursorUnaryOperatorKind(self.0))
    }

    /// The spelling of its unary or binary operator.
    pub fn operator(self) -> String {
        match self.kind() {
            CXCursor_UnaryOperator => {
                clang_string!(clang_getUnaryOperatorKindSpelling(self.unary_operator()))
            }
            _ => clang_string!(clang_getBinaryOperatorKindSpelling(self.binary_operator())),
        }
    }

    pub fn enumerator_value(self) -> i64 {
        clang!(clang_getEnumConstantDeclValue(self.0))
    }

    pub fn enum_base(self) -> Type<'t> {
        Type(clang!(clang_getEnumDeclIntegerType(self.0)), PhantomData)
    }

    pub fn bit_offset(self) -> u64 {
        clang!(clang_Cursor_getOffsetOfField(self.0)).max(0) as u64
    }

    pub fn bit_width(self) -> Option<u32> {
        u32::try_from(clang!(clang_getFieldDeclBitWidth(self.0))).ok()
    }

    /// The value of a constant integer expression.
    pub fn constant(self) -> Option<i128> {
        // libclang would build the whole value of an aggregate first, however large.
        if self.ty().is_array() || self.ty().canonical().kind() == CXType_Record {
            return None;
        }
        let result = clang!(clang_Cursor_Evaluate(self.0));
        if result.is_null() {
            return None;
        }
        let value = (clang!(clang_EvalResult_getKind(result)) == CXEval_Int).then(|| {
            match clang!(clang_EvalResult_isUnsignedInt(result)) {
                0 => i128::from(clang!(clang_EvalResult_getAsLongLong(result))),
                _ => i128::from(clang!(clang_EvalResult_getAsUnsigned(result))),
            }
        });
        clang!(clang_EvalResult_dispose(result));
        value
    }

    fn locate(self, raw: CXSourceLocation) -> Location<'t> {
        Location(raw, clang!(clang_Cursor_getTranslationUnit(self.0)), PhantomData)
    }

    /// For a declaration, the place of its name.
    pub fn location(self) -> Location<'t> {
        self.locate(clang!(clang_getCursorLocation(self.0)))
    }

    pub fn start(self) -> Location<'t> {
        let range = clang!(clang_getCursorExtent(self.0));
        self.locate(clang!(clang_getRangeStart(range)))
    }

    pub fn end(self) -> Location<'t> {
        let range = clang!(clang_getCursorExtent(self.0));
        self.locate(clang!(clang_getRangeEnd(range)))
    }

    /// Its source text, as far as that lies in one file.
    pub fn text(self) -> &'t [u8] {
        let (start, end) = (self.start().in_file(), self.end().in_file());
        start
            .content
            .get(start.offset..end.offset)
            .filter(|_| start.file == end.file)
            .unwrap_or(&[])
    }

    /// Its tokens, without comments. Unlike `text`, this works for macros of the command line.
    pub fn tokens(self) -> Vec<String> {
        let unit = clang!(clang_Cursor_getTranslationUnit(self.0));
        let range = clang!(clang_getCursorExtent(self.0));
        let (mut first, mut count) = (ptr::null_mut(), 0);
        clang!(clang_tokenize(unit, range, &mut first, &mut count));
        // SAFETY: libclang has just returned this many tokens.
        let tokens = (0..count as usize).map(|i| unsafe { *first.add(i) });
        let spellings = tokens
            .filter(|&token| clang!(clang_getTokenKind(token)) != CXToken_Comment)
            .map(|token| clang_string!(clang_getTokenSpelling(unit, token)))
            .collect();
        clang!(clang_disposeTokens(unit, first, count));
        spellings
    }

    /// A key that is the same for all cursors of one expression.
    pub fn expression_identity(self) -> usize {
        self.0.data[1] as usize
    }

    /// A key that is the same for all cursors of one declaration.
    pub fn identity(self) -> usize {
        clang!(clang_getCanonicalCursor(self.0)).data[0] as usize
    }
}

impl<'t> Type<'t> {
    fn new(raw: CXType) -> Self {
        Type(raw, PhantomData)
    }

    pub fn kind(self) -> CXTypeKind {
        self.0.kind
    }

    pub fn spelling(self) -> String {
        clang_string!(clang_getTypeSpelling(self.0))
    }

    pub fn canonical(self) -> Type<'t> {
        Type::new(clang!(clang_getCanonicalType(self.0)))
    }

    pub fn unqualified(self) -> Type<'t> {
        // libclang would follow the null pointer of an invalid type.
        if self.kind() == CXType_Invalid {
            return self;
        }
        Type::new(clang!(clang_getUnqualifiedType(self.0)))
    }

    /// Without the typedefs around it, but with those inside it.
    pub fn plain(self) -> Type<'t> {
        match self.kind() {
            CXType_Elaborated => Type::new(clang!(clang_Type_getNamedType(self.0))).plain(),
            CXType_Typedef => {
                let declaration = clang!(clang_getTypeDeclaration(self.0));
                Type::new(clang!(clang_getTypedefDeclUnderlyingType(declaration))).plain()
            }
            CXType_Atomic => Type::new(clang!(clang_Type_getValueType(self.0))).plain(),
            CXType_Unexposed | CXType_Auto | CXType_Attributed => self.canonical(),
            _ => self,
        }
    }

    /// An array is const if its elements are.
    pub fn is_const(self) -> bool {
        let canonical = self.canonical();
        clang!(clang_isConstQualifiedType(canonical.0)) != 0
            || (canonical.is_array() && canonical.element().is_const())
    }

    /// An array is volatile if its elements are.
    pub fn is_volatile(self) -> bool {
        let canonical = self.canonical();
        clang!(clang_isVolatileQualifiedType(canonical.0)) != 0
            || (canonical.is_array() && canonical.element().is_volatile())
    }

    pub fn is_unsigned(self) -> bool {
        match self.canonical().kind() {
            CXType_Enum => self.declaration().enum_base().is_unsigned(),
            CXType_Unexposed => self.canonical().spelling().contains("unsigned _BitInt("),
            kind => (CXType_Bool..=CXType_UInt128).contains(&kind),
        }
    }

    /// The bits of a `_BitInt` that fits a word. libclang has no kind for these types.
    pub fn exact_width(self) -> Option<u8> {
        let ty = Some(self.plain().canonical()).filter(|ty| ty.kind() == CXType_Unexposed)?;
        let bits = ty.spelling().split_once("_BitInt(")?.1.strip_suffix(')')?.parse().ok();
        bits.filter(|&bits| bits <= 64)
    }

    pub fn is_array(self) -> bool {
        [CXType_ConstantArray, CXType_IncompleteArray, CXType_VariableArray]
            .contains(&self.plain().kind())
    }

    /// Whether an expression of this type can be indexed.
    pub fn is_pointer_like(self) -> bool {
        self.is_array() || self.plain().kind() == CXType_Pointer
    }

    /// A parameter that is declared as a function has this type, and is a pointer.
    pub fn is_function(self) -> bool {
        matches!(self.plain().kind(), CXType_FunctionProto | CXType_FunctionNoProto)
    }

    /// In bytes; 0 where it is not known at compile time.
    pub fn size(self) -> u64 {
        // The size of a variable-length array is not a constant, and asking for it can crash.
        let variable =
            self.is_array() && (self.array_len().is_none() || self.element().size() == 0);
        // Nor has a placeholder such as `<builtin fn type>` a size. libclang has no kind for those.
        let placeholder = self.kind() == CXType_Unexposed && self.spelling().starts_with('<');
        if variable || placeholder { 0 } else { clang!(clang_Type_getSizeOf(self.0)).max(0) as u64 }
    }

    /// In bytes, for a type that has a size.
    pub fn alignment(self) -> u64 {
        clang!(clang_Type_getAlignOf(self.0)).max(1) as u64
    }

    /// What a pointer points to, or an array or a complex number consists of.
    pub fn element(self) -> Type<'t> {
        let plain = self.plain();
        Type::new(match plain.kind() == CXType_Pointer {
            true => clang!(clang_getPointeeType(plain.0)),
            false => clang!(clang_getElementType(plain.0)),
        })
    }

    pub fn array_len(self) -> Option<u64> {
        u64::try_from(clang!(clang_getArraySize(self.plain().0))).ok()
    }

    pub fn declaration(self) -> Cursor<'t> {
        Cursor(clang!(clang_getTypeDeclaration(self.canonical().0)), PhantomData)
    }

    pub fn fields(self) -> Vec<Cursor<'t>> {
        extern "C" fn visit(field: CXCursor, list: *mut c_void) -> CXVisitorResult {
            // SAFETY: this is the list below, which nothing else uses meanwhile.
            unsafe { &mut *list.cast::<Vec<Cursor<'_>>>() }.push(Cursor(field, PhantomData));
            CXVisit_Continue
        }
        let mut list: Vec<Cursor<'t>> = Vec::new();
        clang!(clang_Type_visitFields(self.canonical().0, visit, ptr::from_mut(&mut list).cast()));
        list
    }

    pub fn result(self) -> Type<'t> {
        Type::new(clang!(clang_getResultType(self.0)))
    }

    pub fn parameters(self) -> Vec<Type<'t>> {
        let count = clang!(clang_getNumArgTypes(self.0)).max(0) as u32;
        (0..count).map(|i| Type::new(clang!(clang_getArgType(self.0, i)))).collect()
    }

    /// Whether a prototype ends in `...`.
    pub fn is_variadic(self) -> bool {
        self.canonical().kind() == CXType_FunctionProto
            && clang!(clang_isFunctionTypeVariadic(self.0)) != 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::toolchain::Toolchain;

    #[test]
    fn any_query_may_be_put_to_any_node() {
        load(&Toolchain::find().unwrap().libclang).unwrap();
        let code =
            b"struct s; int f(int n, int a[n][n]) { l: return __builtin_expect(a[0][0], 0); }";
        let tree = SyntaxTree::parse("a.c", &[("a.c".into(), code.to_vec())], &[]).unwrap();
        assert!(!tree.has_errors());
        for node in tree.root().descendants() {
            let ty = node.ty();
            let _ = (
                node.symbol(),
                node.constant(),
                node.bit_offset(),
                node.enum_base(),
                node.tokens(),
            );
            let _ =
                (ty.unqualified(), ty.fields(), ty.element().size(), ty.declaration().children());
            assert!([0, 1, 4, 8].contains(&ty.size()), "{}", ty.spelling());
        }
    }
}
