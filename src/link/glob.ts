// Shell-style patterns for paths with `/` between folders. Matching takes at most the pattern's length times the path's.
import { UsageError } from '../util/errors.js'
import { quoted } from '../util/text.js'

export const MAX_GLOB_LENGTH = 2048

/** Matches one item, or (`ANY`) a run of any length. */
type Step<T> = ((item: T) => boolean) | typeof ANY
const ANY = 'any'

const TOKEN = /\\.|\[[!^]?.[^\]]*\]|./gsu
const MEMBER = /(.)(?:-(.))?/gsu

/** After a mismatch only the latest `ANY` takes more, which is enough. */
function fits<T>(steps: readonly Step<T>[], items: readonly T[]): boolean {
  let retry: { step: number; item: number } | undefined
  let next = 0
  for (let at = 0; at < items.length;) {
    const step = steps[next]
    if (step === ANY) retry = { step: ++next, item: at }
    else if (step?.(items[at] as T)) [next, at] = [next + 1, at + 1]
    else if (retry) [next, at] = [retry.step, ++retry.item]
    else return false
  }
  return steps.slice(next).every((step) => step === ANY)
}

function stepOf(token: string): Step<string> {
  if (token === '*') return ANY
  if (token === '?') return () => true
  const [, negation, members] = /^\[([!^]?)(.+)\]$/su.exec(token) ?? []
  if (members === undefined) {
    const plain = token.replace(/^\\(?=.)/su, '')
    return (character) => character === plain
  }
  const runs = [...members.matchAll(MEMBER)].map(([, from = '', to = from]) => ({ from, to }))
  return (character) => runs.some(({ from, to }) => from <= character && character <= to) === !negation
}

function stepOfName(part: string): Step<string> {
  if (part === '**') return ANY
  const steps = (part.match(TOKEN) ?? []).map(stepOf)
  return (name) => name === part || fits(steps, [...name])
}

/**
 * As in `.gitignore`: `*`, `?` and `[a-z]` stay within a name, and `**` stands for any folders. With no `/` but at its
 * end, a pattern matches at any depth. One that matches a folder covers all in it.
 */
export function compileGlob(pattern: string): (path: string) => boolean {
  if (pattern.length > MAX_GLOB_LENGTH)
    throw new UsageError(`the pattern ${quoted(pattern)} is longer than ${MAX_GLOB_LENGTH} characters`)
  const parts = pattern.normalize().split('/')
  const names = parts.filter((part) => part !== '' && part !== '.')
  if (names.length === 0) throw new UsageError(`the pattern ${quoted(pattern)} names no file or folder`)
  const isFolder = parts.at(-1) === '' || names.at(-1) === '**'
  const isAnchored = parts.length > (parts.at(-1) === '' ? 2 : 1)
  const steps = names.map(stepOfName)
  if (!isAnchored) steps.unshift(ANY)
  if (isFolder) steps.push(() => true)
  steps.push(ANY)
  return (path) => fits(steps, path.normalize().split('/'))
}

/** The only names in `folder` ('' for the top) on the way to what the pattern matches. Nothing if any name may be. */
export function nextNames(pattern: string, folder: string): string[] | undefined {
  const parts = pattern.normalize().split('/')
  if (parts.length <= (parts.at(-1) === '' ? 2 : 1)) return undefined
  const names = parts.filter((part) => part !== '' && part !== '.')
  const above = folder === '' ? [] : folder.normalize().split('/')
  for (const [depth, name] of names.entries()) {
    const [step, actual] = [stepOfName(name), above[depth]]
    if (step === ANY) return undefined
    // A name outside ASCII has more than one spelling.
    if (actual === undefined) return /[*?[\\]|[^ -~]/.test(name) ? undefined : [name]
    if (!step(actual)) return []
  }
  return undefined
}
