// The cap that `ulimit -v` puts on address space. V8 reserves 10 GB for each WebAssembly memory, which few caps allow.
import { readFileSync } from 'node:fs'
import { swallow } from './debug-log.js'

/** With this flag of Node's, V8 checks each access and reserves no more than it uses. */
export const SMALL_RESERVATIONS = '--disable-wasm-trap-handler'

/** In bytes. Nothing if there is none, or the system does not tell. */
export function addressSpaceCap(): number | undefined {
  if (process.platform !== 'linux') return undefined
  try {
    const bytes = /^Max address space +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1]
    return bytes === undefined ? undefined : Number(bytes)
  } catch (error) {
    return swallow(error)
  }
}

export const reservesLittle = (): boolean =>
  process.execArgv.includes(SMALL_RESERVATIONS) ||
  Boolean(process.env.NODE_OPTIONS?.includes(SMALL_RESERVATIONS))

/** What to tell the user, if `error` is a lack of memory and there is a cap. */
export function capAdvice(error: unknown): string | undefined {
  const isOfMemory = error instanceof Error && /out of memory|allocat(e|ion)|EAGAIN/i.test(error.message)
  const cap = isOfMemory ? addressSpaceCap() : undefined
  if (cap === undefined) return undefined
  const remedy = reservesLittle() ? 'raise it' : `raise it, or start Node with ${SMALL_RESERVATIONS}`
  return `address space is capped (ulimit -v ${Math.round(cap / 1024)}), and has run out: ${remedy}`
}
