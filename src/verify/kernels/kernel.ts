// A loaded WebAssembly kernel. Input is copied into a small window of its memory, a piece at a time, and
// each call leaves its result at the start of that window. So memory stays fixed, and calls stay short:
// V8 starts a function in slow code, and moves to the optimized code only on a later call.
import { readFileSync } from 'node:fs'
import { capAdvice } from '../../util/address-space.js'
import { ExitCode, RootgetError } from '../../util/errors.js'
import { builtPath } from '../../util/package.js'

interface WindowExports {
  memory: WebAssembly.Memory
  WINDOW: WebAssembly.Global
  WINDOW_BYTES: WebAssembly.Global
}

/** The calls of a kernel that can hash one long message. */
export interface Absorbing {
  absorb(length: number, last: boolean): void
}

function instanceOf(module: WebAssembly.Module): WebAssembly.Instance {
  try {
    return new WebAssembly.Instance(module)
  } catch (error) {
    const advice = capAdvice(error)
    throw advice ? new RootgetError(advice, ExitCode.unknown, { cause: error }) : error
  }
}

export class Kernel<Calls> {
  readonly calls: Calls
  readonly window: Uint8Array

  constructor(name: string) {
    const module = new WebAssembly.Module(readFileSync(builtPath(`kernels/${name}.wasm`)))
    const exports = instanceOf(module).exports as Calls & WindowExports
    this.calls = exports
    this.window = new Uint8Array(exports.memory.buffer, Number(exports.WINDOW), Number(exports.WINDOW_BYTES))
  }

  put(bytes: Uint8Array, offset = 0): void {
    this.window.set(bytes, offset)
  }

  take(length: number): Uint8Array {
    return this.window.slice(0, length)
  }

  /** Feeds the kernel a whole message: `data`, after a few bytes of `prefix` if there is one. */
  absorb(this: Kernel<Absorbing>, data: Uint8Array, prefix: number[] = []): void {
    this.window.set(prefix)
    let filled = prefix.length
    let start = 0
    do {
      const piece = data.subarray(start, start + this.window.length - filled)
      this.put(piece, filled)
      start += piece.length
      this.calls.absorb(filled + piece.length, start === data.length)
      filled = 0
    } while (start < data.length)
  }

  /**
   * Passes `data` through the window in pieces, and joins the results. `hash` turns a piece into `outputBytes`
   * for each `inputBytes` of it. Empty data counts as one empty input.
   */
  map(
    data: Uint8Array,
    { inputBytes, outputBytes }: { inputBytes: number; outputBytes: number },
    hash: (length: number, start: number) => void,
  ): Uint8Array {
    const pieceBytes = this.window.length - (this.window.length % inputBytes)
    const resultBytes = (length: number): number => Math.max(1, Math.ceil(length / inputBytes)) * outputBytes
    const result = new Uint8Array(resultBytes(data.length))
    let start = 0
    do {
      const piece = data.subarray(start, start + pieceBytes)
      this.put(piece)
      hash(piece.length, start)
      result.set(this.window.subarray(0, resultBytes(piece.length)), (start / inputBytes) * outputBytes)
      start += pieceBytes
    } while (start < data.length)
    return result
  }
}

/** Loads the kernel on first use, once for each thread. */
export function lazyKernel<Calls>(name: string): () => Kernel<Calls> {
  let kernel: Kernel<Calls> | undefined
  return () => {
    kernel ??= new Kernel(name)
    return kernel
  }
}
