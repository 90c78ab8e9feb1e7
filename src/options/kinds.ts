// The types of options' values. The page loads this too, so it uses nothing of Node's.
import { toMultiaddr } from '../util/host-port.js'
import type { ByteRange } from '../util/ranges.js'

export interface Kind<T> {
  /** Stands for the value in help. A switch has none. */
  readonly word?: string
  /** Stands for the value that aria2 asks for, where rootget's own commands have a switch. */
  readonly aria2Word?: string
  /** Completes "must be". */
  readonly wanted: string
  readonly choices?: readonly string[]
  /** The option may be given again. Its value is a list, to which `parse` gives one item. */
  readonly repeats?: boolean
  /** In a config file it is relative to that file. */
  readonly isPath?: boolean
  /** Nothing if the text is not what is wanted. */
  parse(text: string): T | undefined
  /** The plain form, which is stored and sent over RPC. */
  format(value: T): string
}

export const text = (word: string): Kind<string> => ({
  word,
  wanted: 'text',
  parse: (given) => given,
  format: (value) => value,
})

export const matching = (word: string, pattern: RegExp, wanted: string): Kind<string> => ({
  ...text(word),
  wanted,
  parse: (given) => (pattern.test(given) ? given : undefined),
})

export const filled = (word: string): Kind<string> => matching(word, /\S/, 'given a value')

export const path = (word: string): Kind<string> => ({ ...text(word), isPath: true })

/** A multiaddr, or a short form of one. The node checks it when it starts. */
export const address: Kind<string> = { ...text('address'), parse: toMultiaddr }

export const oneOf = <T extends string>(word: string, choices: readonly T[]): Kind<T> => ({
  word,
  choices,
  wanted: `one of ${choices.join(', ')}`,
  parse: (given) => choices.find((choice) => choice === given),
  format: (value) => value,
})

export const repeated = (kind: Kind<string>): Kind<string[]> => ({
  ...kind,
  repeats: true,
  parse(given) {
    const item = kind.parse(given)
    return item === undefined ? undefined : [item]
  },
  format: (items) => items.join('\n'),
})

export const toggle: Kind<boolean> = {
  wanted: 'true or false',
  parse: (given) => (/^(true|false)$/i.test(given) ? given.toLowerCase() === 'true' : undefined),
  format: String,
}

/** aria2's `mem` follows a document without saving it, which is all that rootget ever does. */
export const following: Kind<boolean> = {
  ...toggle,
  word: 'true|false',
  choices: ['true', 'false'],
  parse: (given) => given === 'mem' || toggle.parse(given),
}

export const count = (min: number, max = Number.MAX_SAFE_INTEGER, word = 'count'): Kind<number> => ({
  word,
  wanted: `a whole number ${max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`}`,
  parse(given) {
    const value = /^\d+$/.test(given.trim()) ? Number(given) : NaN
    return value >= min && value <= max ? value : undefined
  },
  format: String,
})

function numberAndUnit(given: string): [number, string] {
  const [, number, unit = ''] = /^(\d+(?:\.\d+)?|\.\d+)\s*([a-z/]*)$/i.exec(given.trim()) ?? []
  return [Number(number), unit.toLowerCase()]
}

const ifWhole = (value: number): number | undefined => (Number.isSafeInteger(value) ? value : undefined)

/** Never with an exponent, which `numberAndUnit` would not read back. */
const decimal = (value: number): string => value.toFixed(6).replace(/\.?0+$/, '')

/** Bytes. As in aria2, K, M, G and T are powers of 1024. */
export const size: Kind<number> = {
  word: 'size',
  wanted: 'a size such as 4096, 500K or 1.5M',
  parse(given) {
    const [number, unit] = numberAndUnit(given)
    const prefix = /^(?:([kmgt])i?)?b?(?:\/s)?$/.exec(unit)
    return prefix ? ifWhole(Math.ceil(number * 1024 ** ' kmgt'.indexOf(prefix[1] ?? ' '))) : undefined
  },
  format: String,
}

export const rate: Kind<number> = { ...size, word: 'rate', wanted: 'bytes a second, such as 0, 500K or 2M' }

const UNIT_MS = new Map(Object.entries({ ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 }))

/** Milliseconds. A bare number counts `bareMs` each. */
const duration = (bareMs: number): Kind<number> => ({
  word: 'time',
  wanted: 'a time such as 30s, 5m, 2h or 1d',
  parse(given) {
    const [number, unit] = numberAndUnit(given)
    return ifWhole(Math.round(number * (unit === '' ? bareMs : (UNIT_MS.get(unit) ?? NaN))))
  },
  format: (ms) => decimal(ms / bareMs),
})

export const seconds = duration(1000)
export const minutes = duration(60_000)

/** Node's timers go no further. */
const MAX_TIMER_MS = 24 * 86_400_000

export const timeLimit: Kind<number> = {
  ...seconds,
  wanted: 'above 0 and at most 24d, such as 30s or 5m',
  parse(given) {
    const ms = seconds.parse(given)
    return ms && ms <= MAX_TIMER_MS ? ms : undefined
  },
}

export const ratio: Kind<number> = {
  word: 'ratio',
  wanted: 'a number such as 1 or 2.5',
  parse(given) {
    const [number, unit] = numberAndUnit(given)
    return unit === '' && number <= Number.MAX_SAFE_INTEGER ? number : undefined
  },
  format: decimal,
}

/** `A-B` or `A-`, with both ends included, as in curl. */
export const byteRange: Kind<ByteRange> = {
  word: 'a-b',
  wanted: 'the first and last byte, such as 0-1023, or 1024- for the rest',
  parse(given) {
    const [, first, last] = /^(\d{1,15})-(\d{0,15})$/.exec(given.trim()) ?? []
    const range = { start: Number(first), end: last ? Number(last) + 1 : Infinity }
    return range.start < range.end ? range : undefined
  },
  format: ({ start, end }) => `${start}-${end === Infinity ? '' : end - 1}`,
}

/** Runs of numbers, with both ends included. */
export const numbers: Kind<{ from: number; to: number }[]> = {
  word: 'numbers',
  wanted: 'numbers from 1, such as 2 or 1,4-6',
  parse(given) {
    const runs = given.split(',').map((run) => {
      const [, from, to = from] = /^(\d{1,9})(?:-(\d{1,9}))?$/.exec(run.trim()) ?? []
      return { from: Number(from), to: Number(to) }
    })
    return runs.every(({ from, to }) => from >= 1 && from <= to) ? runs : undefined
  },
  format: (runs) => runs.map(({ from, to }) => (from === to ? from : `${from}-${to}`)).join(','),
}

/** The value may be in any script: it is sent as UTF-8. */
export const headerLine = matching(
  'header',
  /^\s*[\w!#$%&'*+.^`|~-]+ *:[\t\x20-\x7e\x80-\uffff]*$/,
  'a line such as "Name: value"',
)

export const gid = matching('gid', /^[\da-f]{16}$/i, '16 hex digits')
