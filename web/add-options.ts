// The options of the add form: a field for each that the table offers a new download.
import { optionsFor, type OptionRow } from '../src/options/table.js'
import { byId, h, setText } from './dom.js'

type Field = HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement

const fields = new Map<OptionRow, Field>()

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
  return Object.fromEntries(filled.map(([{ name }, { value }]) => [name, value]))
}

/** After an add. A name, a hash or a login that was meant for one file must not reach the next. */
export function clearOptions(): void {
  for (const field of fields.values()) field.value = ''
  showCount()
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
