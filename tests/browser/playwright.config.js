import { launchOptions } from "./chromium.js";

export default {
  fullyParallel: true,
  workers: 2,
  reporter: "dot",
  // These limits only end a test that has already failed.
  timeout: 180_000,
  expect: { timeout: 30_000 },
  use: { launchOptions, viewport: { width: 1280, height: 800 }, locale: "en-GB", actionTimeout: 30_000 },
};
