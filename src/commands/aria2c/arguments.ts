// aria2c's command line, which is getopt's: long names may be cut short, and a switch takes a value only after `=`.
import { parseArgs } from 'node:util'
import { ARIA2_OPTIONS } from '../../options/aria2.js'
import { withHome } from '../../options/paths.js'
import { admit, isUnset, setOption } from '../../options/read.js'
import { OPTIONS, optionsFor, type Settings } from '../../options/table.js'
import { UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'

export interface Arguments {
  readonly settings: Settings
  readonly targets: string[]
  readonly asksFor?: 'help' | 'version'
}

interface Form {
  readonly name: string
  readonly short?: string
  readonly isSwitch: boolean
}

const ROWS = [...OPTIONS.filter((row) => !optionsFor('aria2c').includes(row)), ...optionsFor('aria2c')]

/** Of two with one name, the later is meant. */
const FORMS: Form[] = [
  ...ROWS.flatMap(({ flag, name, short, kind }) =>
    [flag, name].map((each) => ({ name: each, short, isSwitch: !kind.word && !kind.aria2Word })),
  ),
  ...ARIA2_OPTIONS,
  { name: 'help', short: 'h', isSwitch: true },
  { name: 'version', short: 'v', isSwitch: true },
]
const BY_NAME = new Map(FORMS.map((form) => [form.name, form]))
const BY_LETTER = new Map(FORMS.flatMap((form) => (form.short ? [[form.short, form] as const] : [])))

/** The names that a typed one may stand for. */
function formsFor(typed: string): Form[] {
  const exact = BY_NAME.get(typed)
  if (exact) return [exact]
  const forms = [...BY_NAME.values()].filter(({ name }) => name.startsWith(typed))
  // A name of rootget's own must not spoil an abbreviation that aria2 takes.
  const aria2s = forms.filter(({ name }) => !ROWS.some((row) => row.aria2 && row.flag === name))
  return aria2s.length > 0 ? aria2s : forms
}

function formOf(rawName: string): Form {
  const forms = rawName.startsWith('--')
    ? formsFor(rawName.slice(2))
    : [BY_LETTER.get(rawName.slice(1)) ?? []].flat()
  const [form, other] = forms
  if (form && !other) return form
  const meant = forms.slice(0, 6).map(({ name }) => `--${name}`)
  const why = form ? `it may be ${meant.join(' or ')}` : 'see "aria2c --help"'
  throw new UsageError(`unrecognized option ${quoted(rawName)}: ${why}`)
}

/** `-ctrue` and `-c=false` give a switch its value, and `--no-seed` turns one of rootget's own off. */
function plainly(arg: string): string {
  const [, letter = '', value] = /^-(\w)=?(true|false)$/.exec(arg) ?? []
  const form = BY_LETTER.get(letter)
  if (form?.isSwitch) return `--${form.name}=${value}`
  const negated = optionsFor('aria2c').find(({ flag, no }) => no && arg === `--no-${flag}`)
  return negated ? `--${negated.flag}=false` : arg
}

function tokensOf(args: string[]): NonNullable<ReturnType<typeof parseArgs>['tokens']> {
  const typeOf = (form: Form | undefined): 'string' | 'boolean' =>
    form?.isSwitch === false ? 'string' : 'boolean'
  const options = Object.fromEntries([
    ...args
      .flatMap((arg) => /^--([\w-]+)/.exec(arg)?.[1] ?? [])
      .map((name) => [name, { type: typeOf(formsFor(name)[0]) }]),
    ...[...BY_LETTER].map(([short, form]) => [form.name, { type: typeOf(form), short }]),
  ]) as Record<string, { type: 'string' | 'boolean' }>
  return parseArgs({ args, options, strict: false, tokens: true }).tokens
}

/** aria2 has no upper bound, and scripts pass large numbers to mean "all". */
const MAX_AT_ONCE = 256

export function parseArguments(args: readonly string[]): Arguments {
  const settings: Settings = {}
  const targets: string[] = []
  for (const token of tokensOf(args.map(plainly))) {
    if (token.kind === 'positional') targets.push(token.value)
    if (token.kind !== 'option') continue
    const { name, isSwitch } = formOf(token.rawName)
    if (name === 'help' || name === 'version') return { settings, targets, asksFor: name }
    if (token.value === undefined && !isSwitch) throw new UsageError(`--${name} needs a value`)
    const text = token.value ?? 'true'
    const row = admit(name, text, 'aria2c')
    if (!row) continue
    if (isUnset(row, text)) Object.assign(settings, { [row.key]: undefined })
    else if (row.key === 'maxConcurrentDownloads' && Number(text) > MAX_AT_ONCE)
      settings[row.key] = MAX_AT_ONCE
    else setOption(settings, row, row.kind.isPath || row.key === 'out' ? withHome(text) : text, `--${name}`)
  }
  return { settings, targets }
}
