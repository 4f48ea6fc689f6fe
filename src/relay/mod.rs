//! The operations that every dialect calls, and the state that they share.

mod numbers;
mod outbox;
mod pace;
mod positions;
mod responder;
mod throttle;

use std::sync::Arc;

pub use self::numbers::{Number, Numbers};
pub use self::outbox::Outbox;
pub use self::positions::Positions;
pub use self::responder::Responder;
pub use self::throttle::{Throttle, Traffic};
use crate::bus::Bus;
use crate::config::Settings;
use crate::domain::access::{Caller, Scope};
use crate::domain::credential::Secret;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::AccountId;
use crate::domain::inbound::Update;
use crate::domain::reply::Conversation;
use crate::domain::time::Timestamp;
use crate::store::{FolderLock, Store};

pub struct Relay {
    pub settings: Settings,
    pub store: Arc<Store>,
    pub bus: Arc<Bus>,
    pub numbers: Arc<Numbers>,
    pub outbox: Arc<Outbox>,
    pub positions: Positions,
    pub throttle: Throttle,
    _folder: FolderLock,
}

impl Relay {
    /// Opens the store. Nothing is sent until `Outbox::resume`.
    pub async fn open(settings: Settings, folder: FolderLock) -> anyhow::Result<Arc<Self>> {
        let bus = Arc::new(Bus::default());
        let publisher = bus.clone();
        let store = Arc::new(Store::open(&folder, move |events| {
            publisher.publish(events)
        })?);
        for account in &settings.accounts {
            bus.resume_at(&account.id, store.head(&account.id).await?);
        }
        let numbers = Arc::new(Numbers::new(&settings)?);
        Ok(Arc::new(Self {
            outbox: Outbox::new(store.clone(), numbers.clone(), &settings),
            positions: Positions::new(store.clone()),
            throttle: Throttle::new(&settings.limits),
            settings,
            store,
            bus,
            numbers,
            _folder: folder,
        }))
    }

    /// Returns once the updates are on disk and have been offered to listeners.
    pub async fn ingest(&self, account: AccountId, updates: Vec<Update>) -> Result<(), Failure> {
        let mut kept = updates.iter().filter_map(|update| match update {
            Update::Kept { reason, detail, .. } => Some((reason.name(), detail)),
            _ => None,
        });
        if let Some((reason, detail)) = kept.next() {
            tracing::info!(%account, reason, detail, others = kept.count(), "kept, not delivered");
        }
        Ok(self.store.ingest(account, updates).await?)
    }

    /// A fault of the store is never reported as a bad key, since clients give up on those.
    pub async fn identify(&self, presented: &Secret) -> Result<Caller, Failure> {
        let found = self.store.identify(presented, Timestamp::now()).await?;
        let is_served = |caller: &Caller| {
            (self.settings.accounts.iter()).any(|account| account.id == caller.scope.account)
        };
        found.filter(is_served).ok_or_else(|| {
            let message = "The key or token is unknown, revoked or expired.";
            Failure::new(Code::Unauthorized, message)
        })
    }

    /// The conversation with this id, if it is within the scope.
    pub async fn conversation(&self, scope: &Scope, id: &str) -> Result<Conversation, Failure> {
        let found = (self.store.conversation(&scope.account, scope.target(id)?)).await?;
        scope.admit(found.as_ref()).cloned()
    }

    /// Frees what rate limiters remember of callers and recipients that have gone quiet.
    pub fn tidy(&self) {
        self.throttle.tidy();
        self.numbers.all().for_each(|number| number.pacer.tidy());
    }
}
