// Pastes the tutorial's commands into one shell, in order, and checks what the text says of each step.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { sha256 } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { island } from '../support/island.js'
import { blocksOf } from '../support/markdown.js'
import { filesIn } from '../support/model-hub.js'
import { until } from '../support/process.js'

test('every step of the tutorial does what it says, with only loopback', async () => {
  const machine = island()
  const at = (path: string) => join(machine.home, 'rootget-tutorial', path)
  const original = () => sha256(readFileSync(at('www/big.bin')))
  const expectCopy = (path: string) => expect(sha256(readFileSync(at(path))), path).toBe(original())

  const checks: Record<string, (printed: string) => unknown> = {
    '1. Make a file': () => expect(readFileSync(at('www/big.bin')).length).toBe(20e6),
    '2. Start two web servers': () => expect(readFileSync(at('ports.txt'), 'utf8')).toContain('8001'),
    '3. Download a URL': (printed) => {
      expectCopy('plain/big.bin')
      expect(sha256(readFileSync(at('fooled/big.bin')))).not.toBe(original())
      expect(printed).toMatch(/(not |un)verified/i)
    },
    '4. Give a checksum': (printed) => {
      expectCopy('checked/big.bin')
      expect(printed).toContain('The exit code was 32.')
      expect(existsSync(at('refused/big.bin'))).toBe(false)
    },
    '5. Catch the liar at once': (printed) => {
      expectCopy('caught/big.bin')
      expect(printed).toMatch(/:8002.*\blied\b|\blied\b.*:8002/)
    },
    '6. Send the file without a web server': () => expectCopy('sent/big.bin'),
    '7. Mend a damaged copy': (printed) => {
      expect(printed).toContain('The exit code was 32.')
      expectCopy('sent/big.bin')
    },
    '8. Find a peer through a hub': () => expectCopy('found.bin'),
    '9. Send a folder': () => expect(filesIn(at('incoming/photos'))).toEqual(filesIn(at('photos'))),
    '10. Make a torrent, and download it': () =>
      expect(filesIn(at('swarmed/photos'))).toEqual(filesIn(at('photos'))),
    '11. Watch a download in your browser': async (printed) => {
      expect(printed).toContain('http://127.0.0.1:6800/')
      await until(() => existsSync(at('queued/big.bin.part')))
    },
    '12. Clean up': async () => {
      expect(readdirSync(machine.home)).toEqual([])
      // The shell itself is left, and the `sleep` with which it waits.
      await until(() => machine.pids().length <= 2)
    },
  }
  const blocks = blocksOf('docs/tutorial.md')
  expect(blocks.map(({ heading }) => heading)).toEqual(Object.keys(checks))

  // After each step the shell says so, and waits until that step has been checked.
  const checked = tempFolder()
  const pause = (step: number) => `echo STEP ${step}; until [ -e ${checked}/${step} ]; do sleep 0.1; done`
  const shell = machine.run(['exec 2>&1', ...blocks.map(({ code }, step) => code + pause(step))].join('\n'))
  for (const [step, { heading }] of blocks.entries()) {
    const printed = () => shell.stdout().split(/^STEP \d+\n/m)
    await until(() => printed().length > step + 1 || shell.child.exitCode !== null, heading)
    expect(shell.child.exitCode, `${heading}\n${printed()[step]}`).toBeNull()
    await checks[heading](printed()[step])
    writeFileSync(join(checked, String(step)), '')
  }
  expect((await shell.exited).code).toBe(0)
}, 180_000)
