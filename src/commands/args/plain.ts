// What every command line goes through before it is parsed. All of it runs at each start, so it is kept small.
import type { Command } from 'commander'
import { OPTIONS } from '../../options/table.js'

/** It may be a command, so it is never a target without `get`, even if a file has that name. A hash is longer. */
export const isWord = (arg: string): boolean => /^\w[\w-]{0,30}$/.test(arg)

/** Whether the line names no command, and is a download. */
export function meansGet([first, second]: readonly string[]): boolean {
  if (!first || isWord(first) || ['-h', '--help', '--version'].includes(first)) return false
  // Before a target, -v is curl's --verbose.
  return first !== '-v' || (second !== undefined && !isWord(second))
}

/** Letters that mean the same in curl or wget, or that `get` refuses when they are used in that way. */
const PLAIN_LETTER = /^-([ocqjlMRVZ]?|[jkmstx]\d+)$/

/** False if `get` can take the line as it is, which saves loading the habits of curl and wget. */
export const mayHaveHabits = (args: readonly string[]): boolean =>
  args.some((arg, index) => {
    const next = args[index + 1] ?? ''
    if (!arg.startsWith('-') || arg === '--json' || PLAIN_LETTER.test(arg)) return false
    if (arg === '-d') return /[={@]|:\/\//.test(next)
    if (arg === '-i' || arg === '--include') return next.includes('://')
    if (arg === '--no-proxy') return true
    return !OPTIONS.some(({ flag }) => arg === `--${flag}` || arg.startsWith(`--${flag}=`))
  })

/** Some switches take a value in aria2, which may be the next argument, and may be another word for `true`. */
export function withValuesJoined(args: readonly string[]): string[] {
  const rows = OPTIONS.filter(({ kind }) => kind.aria2Word)
  const joined: string[] = []
  for (const arg of args) {
    const [name, text] = arg.startsWith('--') ? arg.split(/=(.*)/s) : [joined.at(-1), arg]
    const kind = rows.find(({ flag }) => name === `--${flag}`)?.kind
    const value = kind && text && !joined.includes('--') ? kind.parse(text) : undefined
    if (typeof value === 'boolean' && text === arg) joined.pop()
    joined.push(typeof value === 'boolean' ? `${name}=${value}` : arg)
  }
  return joined
}

/** aria2 writes a switch as `--name=true` or `--name=false`. */
export function withoutBooleanValues(command: Command, args: readonly string[]): string[] {
  const isSwitch = (long: string): boolean =>
    command.options.some((option) => option.long === long && !option.required && !option.optional)
  const end = args.includes('--') ? args.indexOf('--') : args.length
  return args.flatMap((arg, index) => {
    const [, name, value] = /^--([a-z\d-]+)=(true|false)$/.exec(arg) ?? []
    if (index > end || !name || !isSwitch(`--${name}`)) return [arg]
    if (value === 'true') return [`--${name}`]
    return isSwitch(`--no-${name}`) ? [`--no-${name}`] : []
  })
}
