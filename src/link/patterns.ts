// aria2's parameterized URLs: `{a,b}` for a choice, and `[001-100:2]` or `[a-z]` for a run with a step.
import { UsageError } from '../util/errors.js'
import { quoted } from '../util/text.js'
import { MiB } from '../util/units.js'

/** From one pattern: the addresses, and their characters together. */
export const MAX_EXPANDED = 100_000
const MAX_EXPANDED_LENGTH = 64 * MiB

/** Brackets that hold anything else, such as an IPv6 address, are plain text. */
const PART = /(\{[^{}]*\}|\[(?:\d+-\d+|[a-z]+-[a-z]+|[A-Z]+-[A-Z]+)(?::\d+)?\])/
const LETTERS = 'abcdefghijklmnopqrstuvwxyz'
const DIGITS_OF_BASE_26 = '0123456789abcdefghijklmnop'

const translated = (text: string, from: string, to: string): string =>
  [...text].map((character) => to.charAt(from.indexOf(character))).join('')

function tooMany(max: number): UsageError {
  return new UsageError(`a parameterized URL stands for more than ${max} addresses, or for too much text`)
}

function runOf(part: string, max: number): string[] {
  const [first = '', last = '', stepText = '1'] = part.slice(1, -1).split(/[-:]/)
  const isNumeric = /^\d/.test(first)
  const letters = /^[a-z]/.test(first) ? LETTERS : LETTERS.toUpperCase()
  const valueOf = (text: string): number =>
    isNumeric ? Number(text) : parseInt(translated(text, letters, DIGITS_OF_BASE_26), 26)
  const [from, to, step] = [valueOf(first), valueOf(last), Number(stepText)]
  if (![to, step].every(Number.isSafeInteger) || from > to || step < 1 || first.length > 16)
    throw new UsageError(`${quoted(part)} is no run: it goes upwards, in steps of 1 or more`)
  const length = Math.floor((to - from) / step) + 1
  if (length > max) throw tooMany(max)
  // Ends of one width keep that width.
  const width = first.length === last.length ? first.length : 0
  return Array.from({ length }, (_, index) => {
    const digits = (from + index * step).toString(isNumeric ? 10 : 26).padStart(width, '0')
    return isNumeric ? digits : translated(digits, DIGITS_OF_BASE_26, letters)
  })
}

/** All the addresses that the patterns stand for. The last part of each changes fastest. */
export function expandPatterns(patterns: readonly string[], max = MAX_EXPANDED): string[] {
  let all: string[] = []
  let characters = 0
  for (const pattern of patterns) {
    let starts = ['']
    for (const [index, part] of pattern.split(PART).entries()) {
      const isText = index % 2 === 0
      const choices = isText ? [part] : part.startsWith('{') ? part.slice(1, -1).split(',') : runOf(part, max)
      const count = starts.length * choices.length
      if (all.length + count > max || characters + count * pattern.length > MAX_EXPANDED_LENGTH)
        throw tooMany(max)
      starts = starts.flatMap((start) => choices.map((choice) => start + choice))
    }
    characters += starts.length * pattern.length
    all = all.concat(starts)
  }
  return all
}
