// undici's parser is one very long function of WebAssembly. After a single reply V8 sets out to optimize it, which
// takes 170 ms of processor time, and the process cannot end before that does. It gains nothing on a few headers.

/** V8's measure of the work after which a function is optimized. The flag cannot be read, so its default is given here. */
const USUAL_BUDGET = parseInt(process.versions.node) < 22 ? 1_800_000 : 13_000_000
const PARSER_BUDGET = 2_000_000_000

let hasStarted = false

/** Runs `start`, which loads the parser the first time. A module keeps the budget that it was loaded with. */
export function startParser(start: () => void): void {
  if (hasStarted) return start()
  hasStarted = true
  const { setFlagsFromString } = process.getBuiltinModule('node:v8')
  setFlagsFromString(`--wasm-tiering-budget=${PARSER_BUDGET}`)
  try {
    start()
  } finally {
    setFlagsFromString(`--wasm-tiering-budget=${USUAL_BUDGET}`)
  }
}
