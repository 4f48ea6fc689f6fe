//! The numbers whose providers are not taking messages.
//!
//! An outage begins with a failure that the number's other sends would meet too, and ends with the first message that
//! the provider accepts. Meanwhile the sends that may wait take turns to probe, one call at a time on each node.

mod outage;
mod records;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::Notify;

use self::outage::Outage;
pub use self::outage::OutageProbe;
pub use self::records::outages_with_code;
use crate::db::{self, Database};
use crate::domain::failure::Failure;
use crate::domain::ids::NumberId;
use crate::numbers::Numbers;
use crate::providers::retry::FaultClass;

/// A lost connection or two is no news. Failures are reported once they have gone on for this long.
const REPORT_AFTER: Duration = Duration::from_secs(2);

/// A fault in the set-up is reported at once, unless the number has recovered from one this recently.
const RELAPSE_WITHIN: Duration = Duration::from_secs(60);

/// How often a node looks for the outages that other nodes have reported or ended.
const SYNC_EVERY: Duration = Duration::from_secs(2);

/// When another node has ended an outage, a node whose own calls have failed this recently still treats it as going on.
/// Otherwise a fault of that node alone would be reported again and again.
const OWN_FAILURE_COUNTS: Duration = Duration::from_secs(10);

#[derive(Default)]
struct NumberHealth {
    failed_at: Option<Instant>,
    outage: Option<Arc<Outage>>,
    report: OutageReport,
    recovered_at: Option<Instant>,
    /// An outage has ended whose report may still be in the database.
    must_report_end: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum OutageReport {
    #[default]
    NotDue,
    Due,
    Stored,
}

pub struct Outages {
    database: Arc<Database>,
    numbers: Arc<Numbers>,
    /// Only numbers that have failed are in here.
    health: Mutex<HashMap<NumberId, NumberHealth>>,
    report_due: Notify,
}

impl NumberHealth {
    fn end_outage(&mut self) {
        if let Some(outage) = self.outage.take() {
            outage.end();
        }
        self.report = OutageReport::NotDue;
        self.recovered_at = Some(Instant::now());
    }
}

impl Outages {
    pub fn new(database: &Arc<Database>, numbers: &Arc<Numbers>) -> Self {
        Self {
            database: database.clone(),
            numbers: numbers.clone(),
            health: Mutex::default(),
            report_due: Notify::new(),
        }
    }

    pub(super) fn current(&self, number: &NumberId) -> Option<Arc<Outage>> {
        self.health.lock().get(number)?.outage.clone()
    }

    /// Whether the number is failing, and a send would have to wait before it could probe.
    pub(super) fn is_probe_busy(&self, number: &NumberId) -> bool {
        self.current(number)
            .is_some_and(|outage| outage.try_probe().is_none())
    }

    /// Whether the number has an outage that has been reported.
    pub fn is_failing(&self, number: &NumberId) -> bool {
        self.health
            .lock()
            .get(number)
            .is_some_and(|health| health.report != OutageReport::NotDue)
    }

    pub(super) fn note_failure(&self, number: &NumberId, failure: Failure, call_began: Instant) {
        let mut all = self.health.lock();
        let health = all.entry(number.clone()).or_default();
        if health.recovered_at > Some(call_began) {
            return;
        }
        health.failed_at = Some(Instant::now());
        let is_relapse = health
            .recovered_at
            .is_some_and(|at| at.elapsed() < RELAPSE_WITHIN);
        let is_urgent = FaultClass::of(&failure) == FaultClass::SetUp && !is_relapse;
        let outage = health
            .outage
            .get_or_insert_with(|| Outage::new(failure.clone()));
        outage.note_failure(failure, call_began);
        if health.report == OutageReport::NotDue
            && (is_urgent || outage.began_at.elapsed() >= REPORT_AFTER)
        {
            health.report = OutageReport::Due;
            self.report_due.notify_one();
        }
    }

    pub(super) fn note_success(&self, number: &NumberId, call_began: Instant) {
        let mut all = self.health.lock();
        // A call that began before the outage says nothing about its end.
        if let Some(health) = all.get_mut(number)
            && health
                .outage
                .as_ref()
                .is_some_and(|outage| outage.began_at <= call_began)
        {
            if health.report != OutageReport::NotDue {
                health.must_report_end = true;
                self.report_due.notify_one();
            }
            health.end_outage();
        }
    }

    /// Makes every failing number's next probe due now, as after a reload.
    pub fn probe_now(&self) {
        for outage in self
            .health
            .lock()
            .values()
            .filter_map(|health| health.outage.as_ref())
        {
            outage.probe_now();
        }
    }

    /// Runs until the relay stops. The database logs its own faults, and the next round tries again.
    pub async fn keep_in_sync(self: Arc<Self>) {
        loop {
            let _ = tokio::time::timeout(SYNC_EVERY, self.report_due.notified()).await;
            let _ = self.sync().await;
        }
    }

    /// Reports what this node has seen, and takes in what the database knows. Calls must not overlap.
    pub async fn sync(&self) -> db::Result<()> {
        let known: Vec<_> = self.health.lock().keys().cloned().collect();
        for number in known {
            self.report(&number).await?;
        }
        let mut stored: HashMap<_, _> = self
            .database
            .read(records::all_outages)
            .await?
            .into_iter()
            .collect();
        let mut all = self.health.lock();
        for (number, health) in all.iter_mut() {
            let has_ended_elsewhere =
                health.report == OutageReport::Stored && stored.remove(number).is_none();
            let fails_here = health
                .failed_at
                .is_some_and(|at| at.elapsed() < OWN_FAILURE_COUNTS);
            if has_ended_elsewhere && !fails_here {
                health.end_outage();
            }
        }
        for (number, failure) in stored {
            let health = all.entry(number).or_default();
            if !health.must_report_end {
                health.outage.get_or_insert_with(|| Outage::new(failure));
                health.report = OutageReport::Stored;
            }
        }
        Ok(())
    }

    async fn report(&self, id: &NumberId) -> db::Result<()> {
        let Some(number) = self.numbers.all().find(|number| number.id == *id) else {
            return Ok(());
        };
        let scope = self.numbers.write_scope(&number.account, id);
        if self.with_health(id, |health| health.must_report_end) {
            let number = number.clone();
            if self
                .database
                .write_in(scope, move |batch| records::end(batch, &number))
                .await?
            {
                tracing::info!(number = %id, "the number's provider takes messages again");
            }
            self.with_health(id, |health| health.must_report_end = false);
        }

        let due = self.with_health(id, |health| {
            health
                .outage
                .clone()
                .filter(|_| health.report == OutageReport::Due)
        });
        let Some(outage) = due else {
            return Ok(());
        };
        let failure = outage.failure();
        let code = failure.code;
        let provider_code = failure.provider_code;
        if self
            .database
            .write_in(scope, move |batch| records::begin(batch, &number, &failure))
            .await?
        {
            tracing::error!(number = %id, ?code, provider_code, "the number's provider is not taking messages");
        }
        self.with_health(id, |health| {
            if health
                .outage
                .as_ref()
                .is_some_and(|current| Arc::ptr_eq(current, &outage))
            {
                health.report = OutageReport::Stored;
            }
        });
        Ok(())
    }

    fn with_health<T>(&self, number: &NumberId, work: impl FnOnce(&mut NumberHealth) -> T) -> T {
        work(self.health.lock().entry(number.clone()).or_default())
    }
}
