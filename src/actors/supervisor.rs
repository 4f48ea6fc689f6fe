//! The parent of one kind of actor. A child's end, clean or not, touches no sibling.

use ractor::{Actor, ActorCell, ActorId, ActorProcessingErr, ActorRef, SupervisionEvent};

use crate::metrics::METRICS;

pub struct Supervisor {
    kind: &'static str,
    after_crash: Box<dyn Fn(ActorId) + Send + Sync>,
}

impl Supervisor {
    pub async fn start(
        kind: &'static str,
        after_crash: impl Fn(ActorId) + Send + Sync + 'static,
    ) -> anyhow::Result<ActorCell> {
        METRICS.declare_task(kind);
        let supervisor = Self {
            kind,
            after_crash: Box::new(after_crash),
        };
        let (actor, _) = Actor::spawn(None, supervisor, ()).await?;
        Ok(actor.get_cell())
    }
}

impl Actor for Supervisor {
    type Msg = ();
    type State = ();
    type Arguments = ();

    async fn pre_start(&self, _: ActorRef<()>, (): ()) -> Result<(), ActorProcessingErr> {
        Ok(())
    }

    /// ractor's default would stop the supervisor, and so every child, when any one child ends.
    async fn handle_supervisor_evt(
        &self,
        _: ActorRef<()>,
        event: SupervisionEvent,
        (): &mut (),
    ) -> Result<(), ActorProcessingErr> {
        if let SupervisionEvent::ActorFailed(child, error) = event {
            METRICS.task_panicked(self.kind);
            tracing::error!(kind = self.kind, %error, "an actor crashed");
            (self.after_crash)(child.get_id());
        }
        Ok(())
    }
}
