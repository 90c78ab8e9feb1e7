// Makes docs/options.md from the table of options. `npm run docs` writes it, and a test keeps it current.
import { writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { format, resolveConfig } from 'prettier'
import { ARIA2_OPTIONS } from '../src/options/aria2.js'
import { isOffered, OPTIONS, type OptionRow, type Place } from '../src/options/table.js'

export const PAGE = fileURLToPath(new URL('../docs/options.md', import.meta.url))

const PLACES: Place[] = ['get', 'list', 'add', 'change', 'global', 'daemon']

const INTRODUCTION = `<!-- Made from src/options/ by "npm run docs". -->

# Options

An option has one name everywhere: \`--require-tree\` as a flag, \`require-tree=true\` in a list or the config file, and
\`{"require-tree": "true"}\` over RPC. Where aria2 has another name for it, both work. A switch may be written
\`--name=true\` or \`--name=false\`. Over RPC, one that repeats takes a list or lines, and an empty value unsets.

| Where | Means |
| - | - |
| get | a flag of \`rootget get\` |
| list | a line under an entry of \`get -i\` |
| add | a flag of \`rootget add\`, a line in its list, \`addUri\`, \`addMetalink\` and the page |
| change | \`changeOption\` |
| global | \`changeGlobalOption\` |
| daemon | a flag of \`daemon start\`, or a line of its config file |

An option that bears on what is written or trusted is obeyed or refused, with exit code 28. Any other is passed over
where it does not apply, and so is one that is set to aria2's default. The daemon's callers cannot name a local file,
so there \`checksum\` and \`tree\` take hashes and URLs only. \`add\` also takes \`-i\`, \`-M\` and \`-Z\`.`

const code = (text: string): string => `\`${text}\``
const table = (rows: string[][]): string =>
  rows
    .toSpliced(
      1,
      0,
      rows[0].map(() => '-'),
    )
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`)
    .join('\n')

function cellsOf(row: OptionRow): string[] {
  const { flag, short, aria2, kind, help, no } = row
  const names = [short && `-${short}`, `--${flag}${kind.word ? ` ${kind.word.toUpperCase()}` : ''}`, aria2]
  const notes = [
    help,
    kind.choices && kind.choices.join(', '),
    kind.repeats && 'repeats',
    no && `${code(`--no-${flag}`)}: ${no}`,
  ]
  return [
    names.flatMap((name) => (name ? code(name) : [])).join(', '),
    notes.filter(Boolean).join('; '),
    row.default ?? '',
    PLACES.filter((place) => isOffered(row, place)).join(', '),
  ]
}

function aria2Table(refused: boolean): string {
  const options = ARIA2_OPTIONS.filter((option) => option.refused === refused)
  const rows = [...new Set(options.map(({ reason }) => reason))].map((reason) => [
    options.flatMap((option) => (option.reason === reason ? code(option.name) : [])).join(', '),
    reason,
  ])
  return rows.map(([names, reason]) => `- ${names}: ${reason}.`).join('\n')
}

export async function optionsPage(): Promise<string> {
  const groups = [...new Set(OPTIONS.map(({ heading }) => heading))].flatMap((heading) => [
    `## ${heading}`,
    table([
      ['Option', 'Means', 'Default', 'Where'],
      ...OPTIONS.filter((row) => row.heading === heading).map(cellsOf),
    ]),
  ])
  const parts = [
    INTRODUCTION,
    ...groups,
    "## aria2's options that are accepted, and change nothing",
    aria2Table(false),
    "## aria2's options that are refused",
    "Each is accepted at aria2's default. `daemon start` also accepts `daemon` and `enable-rpc`.",
    aria2Table(true),
  ]
  return format(parts.join('\n\n'), { ...(await resolveConfig(PAGE)), filepath: PAGE })
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(PAGE, await optionsPage())
