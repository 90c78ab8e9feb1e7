// The options of the add form: a field for each that the table offers a new download.
// The few that most people need have a second field, which is always in sight.
import { optionsFor, type OptionRow } from '../src/options/table.js'
import { byId, h, setText } from './dom.js'

type Field = HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement

const fields = new Map<OptionRow, Field>()
/** Each is named as its option is. */
const plainFields = [...byId('basics').querySelectorAll('input')]

const listedField = (name: string): Field | undefined => [...fields].find(([row]) => row.name === name)?.[1]
const plainField = (name: string): Field | undefined => plainFields.find((field) => field.name === name)

/** An empty field leaves the option to the daemon's default. */
function fieldFor({ key, kind }: OptionRow): Field {
  const choices = kind.word ? kind.choices : ['true', 'false']
  if (choices) return h('select', new Option('default', ''), ...choices.map((each) => new Option(each)))
  const shared = { placeholder: kind.word, spellcheck: false, autocapitalize: 'off', autocomplete: 'off' }
  if (kind.repeats) return Object.assign(h('textarea'), shared, { rows: 1 })
  return Object.assign(
    h('input'),
    shared,
    (key === 'httpPasswd' || key === 'ftpPasswd') && { type: 'password', autocomplete: 'new-password' },
  )
}

function showCount(): void {
  const { length } = Object.keys(chosenOptions())
  setText(byId('options-title'), length > 0 ? `Options (${length} set)` : 'Options')
}

export function chosenOptions(): Record<string, string> {
  const filled = [...fields].filter(([, field]) => field.value.trim() !== '')
  return Object.fromEntries(filled.map(([{ name }, { value }]) => [name, value.trim()]))
}

/** After an add. A name, a hash or a login that was meant for one file must not reach the next. */
export function clearOptions(): void {
  for (const field of [...fields.values(), ...plainFields]) field.value = ''
  showCount()
}

/** The daemon's message names options by their flags, and the form by their labels. */
function inPlainWords(name: string, message: string): string {
  const label = plainField(name)?.labels?.[0]?.querySelector('span')?.textContent ?? name
  const rest = message
    .replace(new RegExp(`^(the option "${name}"|${name}|bad ${name}:) `), '')
    .replace('inside dir', 'inside the folder')
  return `${label}${rest.startsWith('must ') ? '' : ':'} ${rest}`
}

/** Marks the fields that are wrong, and focuses the first. Returns a line for each. */
export function markFaults(faults: Readonly<Record<string, string>>): string[] {
  const inFormOrder = new Set([...plainFields, ...fields.keys()].map(({ name }) => name))
  const wrongOnes = [...inFormOrder].flatMap((name) => {
    const message = faults[name]
    return message
      ? [{ field: plainField(name) ?? listedField(name), line: inPlainWords(name, message) }]
      : []
  })
  const wrong = wrongOnes.map(({ field }) => field)
  for (const field of [...fields.values(), ...plainFields]) {
    field.ariaInvalid = wrong.includes(field) ? 'true' : null
    if (wrong.includes(field)) field.setAttribute('aria-describedby', 'add-error')
    else field.removeAttribute('aria-describedby')
  }
  const [first] = wrong
  if (first && byId('options').contains(first)) byId<HTMLDetailsElement>('options').open = true
  first?.focus()
  return wrongOnes.map(({ line }) => line)
}

const rows = optionsFor('add').filter(({ hidden }) => !hidden)
for (const heading of new Set(rows.map((row) => row.heading))) {
  const group = h('fieldset', h('legend', heading))
  for (const row of rows.filter((each) => each.heading === heading)) {
    const field = fieldFor(row)
    fields.set(row, field)
    const help = row.kind.repeats ? `${row.help} (one a line)` : row.help
    group.append(h('label', h('span', row.flag), field, h('small.muted', help)))
  }
  byId('options').append(group)
}
byId('options').oninput = showCount
for (const plain of plainFields) {
  const listed = listedField(plain.name)
  if (!listed) throw new Error(`there is no option ${plain.name}`)
  listed.oninput = () => (plain.value = listed.value.replaceAll('\n', ' '))
  plain.oninput = () => {
    listed.value = plain.value
    showCount()
  }
}
