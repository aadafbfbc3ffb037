//! Native code for a machine's blocks, through Cranelift.
//!
//! Numbers live in the first lane of a vector, because vector comparisons and selections need no branch, and a
//! guard such as "the queue is not empty" is as unpredictable as the chain.

use std::collections::HashMap;

use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::types::{F64, F64X2, I64, I64X2};
use cranelift_codegen::ir::{AbiParam, InstBuilder, MemFlagsData, Signature, Value};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};

use super::{Instruction, Op};
use crate::control::{Meter, Result};

type Block = unsafe extern "C" fn(*mut f64);

pub(super) struct Native {
    module: Option<JITModule>,
    blocks: Vec<Block>,
    /// How many registers the code may touch.
    stored: usize,
}

// SAFETY: after `compile` the module only owns finished, immutable code, and is not touched until the drop.
unsafe impl Send for Native {}
// SAFETY: as above.
unsafe impl Sync for Native {}

impl Native {
    /// Registers from `stored` on are constants (read from `blank`) or never leave their block.
    /// `tables` must stay where it is for as long as the code is run.
    /// Returns `None` where the processor is not supported or the system refuses executable memory.
    pub fn compile(
        blocks: &[Vec<Instruction>],
        blank: &[f64],
        stored: usize,
        tables: &[f64],
        meter: &mut Meter,
    ) -> Result<Option<Self>> {
        let supported = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));
        let flags = [("opt_level", "speed"), ("enable_verifier", "false")];
        let Some(Some(builder)) = supported.then(|| JITBuilder::with_flags(&flags, default_libcall_names()).ok())
        else {
            return Ok(None);
        };
        let mut native = Self { module: None, blocks: Vec::new(), stored };
        let module = native.module.insert(JITModule::new(builder));
        let mut context = module.make_context();
        let mut scratch = FunctionBuilderContext::new();
        let mut ids = Vec::new();
        for block in blocks {
            meter.spend(1000 * block.len() as u64)?;
            context.func.signature.params.push(AbiParam::new(module.target_config().pointer_type()));
            emit(FunctionBuilder::new(&mut context.func, &mut scratch), module, block, blank, stored, tables);
            let Ok(id) = module.declare_anonymous_function(&context.func.signature) else { return Ok(None) };
            if module.define_function(id, &mut context).is_err() {
                return Ok(None);
            }
            module.clear_context(&mut context);
            ids.push(id);
        }
        if module.finalize_definitions().is_err() {
            return Ok(None);
        }
        // SAFETY: each function was defined with the platform's calling convention and one pointer argument.
        let function = |&id| unsafe { std::mem::transmute::<*const u8, Block>(module.get_finalized_function(id)) };
        native.blocks = ids.iter().map(function).collect();
        Ok(Some(native))
    }

    #[inline]
    pub fn run(&self, block: usize, registers: &mut [f64]) {
        let registers = &mut registers[..self.stored];
        // SAFETY: the code reads and writes registers below `stored` only, and lives as long as `self`.
        unsafe { self.blocks[block](registers.as_mut_ptr()) }
    }
}

impl Drop for Native {
    fn drop(&mut self) {
        if let Some(module) = self.module.take() {
            // SAFETY: the only pointers into the code are in `self.blocks`.
            unsafe { module.free_memory() }
        }
    }
}

fn emit(
    mut builder: FunctionBuilder,
    module: &JITModule,
    block: &[Instruction],
    blank: &[f64],
    stored: usize,
    tables: &[f64],
) {
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    builder.seal_block(entry);
    let base = builder.block_params(entry)[0];
    let mut signature = module.make_signature();
    signature.params.extend([AbiParam::new(F64); 2]);
    signature.returns.push(AbiParam::new(F64));
    let (numbers, masks) = (HashMap::new(), HashMap::new());
    let mut emitter = Emitter { builder, base, signature, blank, stored, tables, numbers, masks };
    block.iter().for_each(|instruction| emitter.instruction(instruction));
    emitter.builder.ins().return_(&[]);
    emitter.builder.finalize(module.target_config());
}

struct Emitter<'a> {
    builder: FunctionBuilder<'a>,
    base: Value,
    /// That of [`power`] and its kin.
    signature: Signature,
    blank: &'a [f64],
    stored: usize,
    tables: &'a [f64],
    numbers: HashMap<u32, Value>,
    /// Conditions as all ones or all zeros.
    masks: HashMap<u32, Value>,
}

impl Emitter<'_> {
    fn instruction(&mut self, &Instruction { op, to, from }: &Instruction) {
        let [a, b, c] = from.map(|register| self.number(register));
        let value = match op {
            Op::Lt | Op::Le | Op::Eq | Op::And | Op::Or | Op::Not => {
                let mask = self.condition(op, from, a, b);
                self.masks.insert(to, mask);
                let (one, zero) = (self.constant(1.0), self.constant(0.0));
                self.select(mask, one, zero)
            }
            Op::Select => {
                let mask = self.mask(from[0]);
                self.select(mask, b, c)
            }
            Op::Checked => {
                let (zero, nan) = (self.constant(0.0), self.constant(f64::NAN));
                let valid = self.builder.ins().fcmp(FloatCC::GreaterThanOrEqual, a, zero);
                self.select(valid, a, nan)
            }
            Op::Min | Op::Max => {
                let order = if op == Op::Min { FloatCC::LessThan } else { FloatCC::GreaterThan };
                let wins = self.builder.ins().fcmp(order, a, b);
                let nan = self.builder.ins().fcmp(FloatCC::Unordered, a, a);
                let first = self.builder.ins().bor(wins, nan);
                self.select(first, a, b)
            }
            Op::Add => self.builder.ins().fadd(a, b),
            Op::Sub => self.builder.ins().fsub(a, b),
            Op::Mul => self.builder.ins().fmul(a, b),
            Op::Div => self.builder.ins().fdiv(a, b),
            Op::Sqrt => self.builder.ins().sqrt(a),
            Op::Floor => self.builder.ins().floor(a),
            Op::Abs => self.builder.ins().fabs(a),
            Op::Lookup => self.look_up(a),
            Op::Pow => self.call(power, a, b),
            Op::Exp => self.call(exponential, a, b),
            Op::Log => self.call(logarithm, a, b),
            Op::Copy | Op::Const | Op::Variable | Op::Parameter | Op::Time | Op::Slice | Op::Circuit => a,
        };
        self.numbers.insert(to, value);
        if (to as usize) < self.stored {
            let scalar = self.builder.ins().extractlane(value, 0);
            self.builder.ins().store(MemFlagsData::trusted(), scalar, self.base, 8 * to as i32);
        }
    }

    fn condition(&mut self, op: Op, from: [u32; 3], a: Value, b: Value) -> Value {
        let (p, q) = (self.mask(from[0]), self.mask(from[1]));
        let code = self.builder.ins();
        match op {
            Op::Lt => code.fcmp(FloatCC::LessThan, a, b),
            Op::Le => code.fcmp(FloatCC::LessThanOrEqual, a, b),
            Op::Eq => code.fcmp(FloatCC::Equal, a, b),
            Op::And => code.band(p, q),
            Op::Or => code.bor(p, q),
            _ => code.bnot(p),
        }
    }

    fn number(&mut self, register: u32) -> Value {
        if let Some(&value) = self.numbers.get(&register) {
            return value;
        }
        let value = if (register as usize) < self.stored {
            let scalar = self.builder.ins().load(F64, MemFlagsData::trusted(), self.base, 8 * register as i32);
            self.builder.ins().splat(F64X2, scalar)
        } else {
            self.constant(self.blank[register as usize])
        };
        self.numbers.insert(register, value);
        value
    }

    fn mask(&mut self, register: u32) -> Value {
        if let Some(&mask) = self.masks.get(&register) {
            return mask;
        }
        let (value, zero) = (self.number(register), self.constant(0.0));
        self.builder.ins().fcmp(FloatCC::NotEqual, value, zero)
    }

    fn constant(&mut self, value: f64) -> Value {
        let bytes = [value.to_le_bytes(); 2].concat();
        let handle = self.builder.func.dfg.constants.insert(bytes.into());
        self.builder.ins().vconst(F64X2, handle)
    }

    fn select(&mut self, mask: Value, yes: Value, no: Value) -> Value {
        let mask = self.builder.ins().bitcast(F64X2, MemFlagsData::new(), mask);
        self.builder.ins().bitselect(mask, yes, no)
    }

    fn look_up(&mut self, index: Value) -> Value {
        // Adding 2^52 leaves a whole number in the low bits. Anything else comes out too large, and is clamped.
        const WHOLE: f64 = (1u64 << 52) as f64;
        let whole = self.constant(WHOLE);
        let shifted = self.builder.ins().fadd(index, whole);
        let bits = self.builder.ins().bitcast(I64X2, MemFlagsData::new(), shifted);
        let bits = self.builder.ins().extractlane(bits, 0);
        let [bias, last, first, three] =
            [WHOLE.to_bits(), self.tables.len() as u64 - 1, self.tables.as_ptr() as u64, 3]
                .map(|value| self.builder.ins().iconst(I64, value as i64));
        let index = self.builder.ins().isub(bits, bias);
        let index = self.builder.ins().umin(index, last);
        let offset = self.builder.ins().ishl(index, three);
        let address = self.builder.ins().iadd(first, offset);
        let entry = self.builder.ins().load(F64, MemFlagsData::trusted(), address, 0);
        self.builder.ins().splat(F64X2, entry)
    }

    fn call(&mut self, function: extern "C" fn(f64, f64) -> f64, a: Value, b: Value) -> Value {
        let pointer = self.builder.func.dfg.value_type(self.base);
        let address = self.builder.ins().iconst(pointer, function as usize as i64);
        let signature = self.builder.import_signature(self.signature.clone());
        let arguments = [a, b].map(|value| self.builder.ins().extractlane(value, 0));
        let call = self.builder.ins().call_indirect(signature, address, &arguments);
        let result = self.builder.inst_results(call)[0];
        self.builder.ins().splat(F64X2, result)
    }
}

extern "C" fn power(base: f64, exponent: f64) -> f64 {
    base.powf(exponent)
}

extern "C" fn exponential(x: f64, _: f64) -> f64 {
    x.exp()
}

extern "C" fn logarithm(x: f64, _: f64) -> f64 {
    x.ln()
}
