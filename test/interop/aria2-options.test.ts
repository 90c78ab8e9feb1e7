// Holds the classes of options against the list that a real aria2c prints.
import { expect, test } from 'vitest'
import { ARIA2_NAMES } from '../../scripts/aria2-names.js'
import { ARIA2_OPTIONS } from '../../src/options/aria2.js'
import { admit, isKnown } from '../../src/options/read.js'
import { OPTIONS } from '../../src/options/table.js'
import { rootget, start } from '../support/fixtures.js'

async function aria2Options() {
  const { stdout } = await start('aria2c', ['--help=#all'], { env: { ...process.env, LC_ALL: 'C' } }).exited
  const entries = stdout.split(/^(?= (?:-\w, )?--)/m).slice(1)
  const options = entries.map((entry) => {
    const [, short, name, rest] = /^ (?:-(\w), )?--([\w-]+)(\S*)/.exec(entry)
    return { name, short, isSwitch: rest.startsWith('[=true'), value: /^ +Default: (.*)/m.exec(entry)?.[1] }
  })
  expect(options.length).toBeGreaterThan(190)
  return options.filter(({ name }) => name !== 'help' && name !== 'version')
}

test('every option has a class, and its letter and form', async () => {
  const options = await aria2Options()
  expect(options.filter(({ name }) => !isKnown(name))).toEqual([])
  expect([...options.map(({ name }) => name), 'help', 'version'].sort()).toEqual(ARIA2_NAMES.toSorted())
  const ours = [
    ...OPTIONS.map(({ name, short, kind }) => ({ name, short, isSwitch: !kind.word && !kind.aria2Word })),
    ...ARIA2_OPTIONS,
  ]
  for (const { name, short, isSwitch } of options)
    expect(ours.find((each) => each.name === name)).toMatchObject({ name, short, isSwitch })
})

test("none is refused at aria2's default, wherever it is given", async () => {
  const defaults = (await aria2Options()).filter(({ value }) => value !== undefined)
  for (const { name, value } of defaults) {
    for (const place of ['get', 'list', 'add', 'change', 'global', 'daemon', 'aria2c', 'session'] as const) {
      const row = admit(name, value, place)
      if (row) expect(row.kind.parse(value), name).toBeDefined()
    }
  }
  const { stderr } = await rootget(['get', ...defaults.map(({ name, value }) => `--${name}=${value}`)])
  expect(stderr).toContain('nothing to download')
  const asAria2c = await rootget([
    'aria2c',
    ...defaults.map(({ name, value }) => `--${name}=${value}`),
    '--no-conf',
  ])
  expect(asAria2c.stderr).toContain('nothing to download')
})
