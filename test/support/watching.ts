// A Vitest in watch mode, which a test steers as a user does: by edits, and by what its keys call.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { count, environmentFor, Project } from './project'

const DRIVER = `import { startVitest } from 'vitest/node'
const reporter = {
  onWatcherStart: () => setTimeout(() => process.send('idle'), 100),
  onTestRunEnd(modules, errors) {
    const states = modules.map((each) => each.relativeModuleId + ' ' + each.state()).sort()
    process.send([...states, ...errors.map(({ message }) => message.split('\\n')[0])])
  },
}
const vitest = await startVitest('test', [], { watch: true, reporters: ['dot', reporter] })
process.on('message', (code) => new Function('vitest', code)(vitest))`

export class Watching {
  readonly project: Project
  output = ''
  readonly #child
  #states: string[] = []
  #read = 0

  constructor(files: Record<string, string> | Project) {
    const project = (this.project = files instanceof Project ? files : new Project(files))
    project.write({ 'driver.js': DRIVER, 'run.log': '' })
    this.#child = fork('driver.js', {
      cwd: project.root,
      env: environmentFor({ SAMPLE_LOG: join(project.root, 'run.log'), CI: '' }),
      execArgv: [],
      silent: true,
    })
    for (const stream of [this.#child.stdout, this.#child.stderr])
      stream.on('data', (data) => (this.output += data))
    onTestFinished(() => void this.#child.kill())
  }

  /** Waits for the end of a run. Gives each file's state, and what has been logged since the last. */
  async run() {
    await new Promise<void>((done, fail) => {
      const exited = () => fail(new Error(this.output))
      const heard = (message) => {
        if (message !== 'idle') return void (this.#states = message)
        this.#child.off('message', heard).off('exit', exited)
        done()
      }
      this.#child.on('message', heard).on('exit', exited)
    })
    return { states: this.#states, log: this.#newLines() }
  }

  edit(files: Record<string, string>) {
    this.project.write(files)
    return this.run()
  }

  /** Makes a change that starts no run, and waits until Vite has seen it. */
  async change(change: () => void) {
    const armed = once(this.#child, 'message')
    this.#child.send(
      `vitest.vite.watcher.once('all', () => setTimeout(() => process.send('seen'), 100)); process.send('armed')`,
    )
    await armed
    change()
    await once(this.#child, 'message')
  }

  remove(name: string) {
    return this.change(() => rmSync(join(this.project.root, name)))
  }

  /** Calls Vitest as one of its keys does. */
  press(code: string) {
    this.#child.send(code)
    return this.run()
  }

  async quit() {
    this.#child.send('vitest.exit(true)')
    const code = await new Promise((done) => this.#child.on('close', done))
    return { code, log: this.#newLines(), notices: count(this.output, 'context-harness:') }
  }

  #newLines() {
    const lines = this.project.read('run.log').split('\n').filter(Boolean)
    const fresh = lines.slice(this.#read)
    this.#read = lines.length
    return fresh
  }
}
