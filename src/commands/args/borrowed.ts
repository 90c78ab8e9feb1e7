// Rewrites the arguments of a `get` that may have been written for curl or wget.
import { ARIA2_OPTIONS } from '../../options/aria2.js'
import { HABITS, isAddress, type Habit } from '../../options/habits.js'
import { OPTIONS, optionsFor } from '../../options/table.js'
import { UsageError } from '../../util/errors.js'

/** One flag, with its value, or one target. */
interface Word {
  /** The flag as it was typed, without its value. A target has none. */
  readonly name?: string
  readonly habit?: Habit
  /** What `get` is given for it. */
  readonly args: string[]
}

export interface Rewritten {
  readonly args: string[]
  readonly notes: string[]
}

/** Of two options with one name, the later is meant. */
const TAKES_VALUE = new Map<string, boolean>(
  [
    ...ARIA2_OPTIONS.map((option) => ({ ...option, flag: option.name })),
    ...[...OPTIONS, ...optionsFor('get')].map((row) => ({ ...row, isSwitch: !row.kind.word })),
  ].flatMap(({ name, flag, short, isSwitch }) =>
    [`--${name}`, `--${flag}`, ...(short ? [`-${short}`] : [])].map((each) => [each, !isSwitch] as const),
  ),
)

const isNamed = ({ names }: Habit, name: string): boolean => names.split(' ').includes(name)

/** The first flag of an argument, and what is attached to it: a value, or more letters. */
function split(arg: string, habitOf: (name: string) => Habit | undefined): [name: string, rest?: string] {
  if (arg.startsWith('--')) {
    const at = arg.indexOf('=')
    return at < 0 ? [arg] : [arg.slice(0, at), arg.slice(at + 1)]
  }
  // wget has flags of two letters, such as -nc.
  return arg.length === 2 || habitOf(arg) ? [arg] : [arg.slice(0, 2), arg.slice(2)]
}

function wordsOf(args: readonly string[], habits: readonly Habit[]): Word[] {
  const words: Word[] = []
  const left = args.toReversed()
  for (let arg = left.pop(); arg !== undefined; arg = left.pop()) {
    if (arg === '--') return [...words, ...[arg, ...left.reverse()].map((each) => ({ args: [each] }))]
    if (!/^-./.test(arg)) {
      words.push({ args: [arg] })
      continue
    }
    const habitOf = (name: string, rest?: string): Habit | undefined =>
      habits.find(
        (each) => isNamed(each, name) && (each.when?.(rest ?? left.at(-1) ?? '', rest !== undefined) ?? true),
      )
    const [name, rest] = split(arg, habitOf)
    const habit = habitOf(name, rest)
    const isLong = name.startsWith('--')
    if (habit?.means ? habit.takesValue : TAKES_VALUE.get(name)) {
      const value = rest ?? left.pop()
      if (value === undefined && habit?.means) throw new UsageError(`${name} needs a value`)
      const own = value === undefined || (isLong && rest !== undefined) ? [arg] : [name, value]
      words.push({ name, habit, args: habit?.means?.(value ?? '') ?? own })
    } else if (isLong) {
      if (habit?.means && rest !== undefined) throw new UsageError(`${name} takes no value`)
      words.push({ name, habit, args: habit?.means?.('') ?? [arg] })
    } else if (!habit && !TAKES_VALUE.has(name)) {
      // The rest may be a password, and the message for an unknown flag would quote it.
      words.push({ name, args: [name] })
    } else {
      if (rest?.startsWith('-') && !habit?.hint) throw new UsageError(`${name} takes no value`)
      if (rest !== undefined && (!habit?.hint || habit.goesOn)) left.push(`-${rest}`)
      words.push({ name, habit, args: habit?.means?.('') ?? [name] })
    }
  }
  return words
}

/** Those of `words` that were typed as, or became, one of `flags`. */
const among = (words: Word[], flags: string): Word[] =>
  words.filter(({ name, args: [first = ''] }) =>
    flags.split(' ').some((flag) => name === flag || (name && first.startsWith(`${flag}=`))),
  )

/** To curl and wget each URL is a file, and to rootget they are mirrors of one. */
function refuseSeveralFiles(words: Word[]): void {
  if (among(words, '-o --out').length > 1)
    throw new UsageError(
      'the output is named twice. Give several files in a list, with -i LIST, and a log with --log',
    )
  const addresses = words.flatMap(({ name, args }) => (name ? [] : args.filter(isAddress)))
  const names = new Set(addresses.map((address) => address.replace(/^[^/]*\/\/[^/]*(\/[^?]*(?=\/))?/, '')))
  const areUrls = addresses.every((address) => /^(https?|ftps?):/i.test(address))
  if (areUrls && names.size > 1 && among(words, '-Z --force-sequential --parallel --checksum').length === 0)
    throw new UsageError(
      'several URLs are mirrors of one file here. To save each as a file of its own, add -Z',
    )
}

/** curl writes there unless it is told otherwise, and rootget does not. */
const expectsStandardOutput = (words: Word[]): boolean =>
  among(words, '-s --silent -f --fail -L --location').some(({ habit }) => habit) &&
  among(words, '-o --out -O --remote-name -d --dir -i --json').length === 0

const messageOf = ({ name, habit }: Word): string[] => (habit?.hint ? [`${name} ${habit.hint}`] : [])

/** Throws a UsageError for a habit that cannot be obeyed. `isPiped` says that standard output is no terminal. */
export function rewriteHabits(args: readonly string[], isPiped: boolean): Rewritten {
  const telling = wordsOf(
    args,
    HABITS.filter(({ amongOthers }) => !amongOthers),
  )
  if (!telling.some(({ habit }) => habit)) return { args: [...args], notes: [] }

  const words = wordsOf(args, HABITS)
  const [refusal] = words.filter(({ habit }) => !habit?.goesOn).flatMap(messageOf)
  if (refusal) throw new UsageError(refusal)
  refuseSeveralFiles(words)
  const notes = words.flatMap(messageOf)
  if (isPiped && expectsStandardOutput(words))
    notes.push('this saves a file. To write it to standard output, as curl does, add -o -')
  return { args: words.flatMap((word) => word.args), notes }
}
