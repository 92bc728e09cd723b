//! The thread that reads a node's radios, apart from forwarding, as a driver may be slow to answer.

use std::collections::BTreeMap;
use std::io;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use hopcast_common::millis;
use hopcast_common::radio::{InterfaceId, RadioReading};

use super::meter::Totals;
use super::nl80211::{Nl80211, Survey};
use super::tuning::{Tuned, Tuning};
use super::{Radio, neighbours};

/// Long enough to hold tens of frames at a low bitrate, so that a share of failures means something.
const READING_INTERVAL: Duration = millis(500);

/// Gives `observe` a reading from each radio among the interfaces last named by `in_use`, until that closes.
pub fn watch(
    in_use: &Receiver<Vec<InterfaceId>>,
    tuning: Option<Tuning>,
    observe: impl Fn(InterfaceId, &RadioReading),
) {
    let mut watcher = Watcher { wifi: None, tuning, radios: BTreeMap::new() };
    let mut first = true;
    loop {
        let wait = if watcher.radios.is_empty() { Duration::MAX } else { READING_INTERVAL };
        match in_use.recv_timeout(wait) {
            Ok(interfaces) => watcher.follow(&interfaces),
            Err(RecvTimeoutError::Timeout) => watcher.read(&observe),
            Err(RecvTimeoutError::Disconnected) => return watcher.follow(&[]),
        }
        if std::mem::take(&mut first) && tuning.is_some() && watcher.radios.is_empty() {
            tracing::warn!("no interface in use is a Wi-Fi radio, so there is none to tune; carrying on");
        }
    }
}

struct Watcher {
    /// Connected once the kernel has a Wi-Fi layer, which an adapter plugged in later may bring.
    wifi: Option<Nl80211>,
    tuning: Option<Tuning>,
    radios: BTreeMap<InterfaceId, Watched>,
}

struct Watched {
    radio: Radio,
    totals: Totals,
    tuned: Option<Tuned>,
    complained: bool,
    surveys: Surveys,
}

impl Watcher {
    fn follow(&mut self, interfaces: &[InterfaceId]) {
        self.wifi = self.wifi.take().or_else(|| Nl80211::connect().ok());
        let Some(wifi) = &mut self.wifi else { return };
        // Last tuned, first restored: two interfaces may share one device.
        let gone: Vec<_> = self.radios.extract_if(.., |id, _| !interfaces.contains(id)).collect();
        for (_, watched) in gone.into_iter().rev() {
            if let Some(tuned) = watched.tuned {
                tuned.restore(wifi, &watched.radio);
            }
        }
        let mut radios = wifi.radios().unwrap_or_default();
        radios.sort_by_key(|radio| radio.index);
        for radio in radios.into_iter().filter(|radio| interfaces.contains(&InterfaceId(radio.index))) {
            self.radios.entry(InterfaceId(radio.index)).or_insert_with(|| {
                let tuned = self.tuning.map(|tuning| tuning.apply(wifi, &radio));
                Watched {
                    radio,
                    totals: Totals::default(),
                    tuned,
                    complained: false,
                    surveys: Surveys::default(),
                }
            });
        }
    }

    fn read(&mut self, observe: impl Fn(InterfaceId, &RadioReading)) {
        let Some(wifi) = &mut self.wifi else { return };
        for radio in wifi.radios().unwrap_or_default() {
            let id = InterfaceId(radio.index);
            let Some(watched) = self.radios.get_mut(&id) else { continue };
            watched.radio.frequency_mhz = radio.frequency_mhz;
            match watched.read(wifi) {
                Ok(reading) => observe(id, &RadioReading { channel: radio.channel(), ..reading }),
                Err(error) if !std::mem::replace(&mut watched.complained, true) => tracing::warn!(
                    "{}: the driver gives no readings: {error}; carrying on with our own measurements",
                    radio.interface
                ),
                Err(_) => {}
            }
        }
    }
}

impl Watched {
    fn read(&mut self, wifi: &mut Nl80211) -> io::Result<RadioReading> {
        let stations = wifi.stations(&self.radio)?.into_iter().collect();
        let survey = self.surveys.take(self.radio.frequency_mhz, || wifi.survey(&self.radio));
        let totals = Totals { stations, survey };
        let reading = totals.since(&self.totals, &neighbours::on_interface(self.radio.index)?);
        self.totals = totals;
        Ok(reading)
    }
}

/// Asks for surveys only while they say something. Many drivers keep none, and brcmfmac answers by leaving
/// its channel to visit every other.
#[derive(Default)]
struct Surveys {
    /// The frequency on which one had no channel in use.
    useless_on: Option<u32>,
}

impl Surveys {
    fn take(
        &mut self,
        mhz: Option<u32>,
        dump: impl FnOnce() -> io::Result<Option<Survey>>,
    ) -> Option<Survey> {
        mhz.filter(|_| self.useless_on != mhz)?;
        let survey = dump().ok()?;
        self.useless_on = mhz.filter(|_| survey.is_none());
        survey
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_survey_with_no_channel_in_use_is_not_asked_for_again_on_that_channel() {
        let (mut surveys, mut asked_on) = (Surveys::default(), Vec::new());
        for mhz in [None, Some(2412), Some(2412), Some(2437), Some(2437), Some(2437)] {
            surveys.take(mhz, || {
                asked_on.extend(mhz);
                Ok((mhz == Some(2437)).then_some(Survey { listened: 2, busy: 1 }))
            });
        }
        assert_eq!(asked_on, [2412, 2437, 2437, 2437]);
    }
}
