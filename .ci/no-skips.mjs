// A Vitest reporter that fails the run if a test was skipped.
export default class NoSkips {
  onTestRunEnd(modules) {
    for (const module of modules)
      for (const test of module.children.allTests('skipped')) {
        console.error(`A skip fails in CI: ${module.relativeModuleId} > ${test.fullName}`);
        process.exitCode = 1;
      }
  }
}
