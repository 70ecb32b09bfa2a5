// A gait filter (chain) at 50 Hz, calibrated for thigh, shank, foot.
// Exported by Recurva 0.1.0; to change it, export it again.
//
//     exported::gait_chain_v1::Filter<double> filter;  // or <float>
//     recurva::gait::LegSample<double> sample;  // set sample[recurva::gait::thigh].acc and so on
//     if (filter.step(sample) == recurva::Status::ok) use(filter.estimate());
// clang-format off
#pragma once

#include <array>
#include <cmath>
#include <recurva/gait/chain_filter.hpp>

namespace exported::gait_chain_v1 {

inline constexpr double rate = 50;  ///< Hz

inline recurva::gait::Calibration make_calibration() {
  recurva::gait::Calibration calibration;
  calibration.first = recurva::gait::thigh;
  calibration.last = recurva::gait::foot;

  auto& thigh = calibration.sensors[recurva::gait::thigh];
  thigh.mounting = {-0.9495616786725511, 0.054763156018863925, 0.18521757298635966, 0.24703859171486292};
  thigh.upper_lever = {0.04330638404911303, 0.04824970032049612, 0.24227365420031344};
  thigh.lower_lever = {-0.1157930788217767, 0.053495589333014786, -0.1463905216155993};
  thigh.gyr_bias = {-0.004292570058374665, 0.00178779970258533, 0.01753679751096167};
  thigh.acc_bias = {-0.02476801859214476, -0.003514585154556802, -0.012464267697124295};
  thigh.acc_delay = 0;
  thigh.twist = 0.15;
  thigh.acc_reversed = false;
  thigh.faces_forward = true;

  auto& shank = calibration.sensors[recurva::gait::shank];
  shank.mounting = {-0.35638030599567017, -0.7703424247324643, -0.4994914018142528, 0.17341846980461106};
  shank.upper_lever = {-0.08086809415190252, 0.019699096281906414, -0.1344332434850666};
  shank.lower_lever = {0.1746443184257243, -0.1343902479789133, 0.14676042821476232};
  shank.gyr_bias = {-0.017922787596582553, -0.011100846116399235, -0.0017878964665498187};
  shank.acc_bias = {-0.02245672421351908, 0.024155937969205555, -0.02057469266440227};
  shank.acc_delay = 0;
  shank.twist = 0.15;
  shank.acc_reversed = false;
  shank.faces_forward = true;

  auto& foot = calibration.sensors[recurva::gait::foot];
  foot.mounting = {-0.962332554610634, -0.0030874970880758884, 0.25702599451050595, 0.08856726169520814};
  foot.upper_lever = {-0.06681398486486358, -0.014169355095497136, 0.061928352171323676};
  foot.lower_lever = {0, 0, 0};
  foot.gyr_bias = {0.00834083130022413, 0.01680996998510033, -0.002261383064478903};
  foot.acc_bias = {0.004308448727402754, -0.003014325527096875, -0.01930567668974392};
  foot.acc_delay = 0;
  foot.twist = 0.15;
  foot.acc_reversed = false;
  foot.faces_forward = true;
  return calibration;
}

inline recurva::gait::ChainSettings make_settings() {
  recurva::gait::ChainSettings settings;
  settings.gyr_noise = 0.003;
  settings.gyr_scale_noise = 0.004;
  settings.acc_noise = 0.02;
  settings.roughness = 0.2;
  settings.bias_spread = 0.004;
  settings.bias_drift = 0.0002;
  settings.joint_play = 0.002;
  settings.hip_play = 0.006;
  settings.twist_time = 1;
  settings.body_speed = 0.7;
  settings.rest_speed = 0.02;
  settings.tear = 0.05;
  settings.recovery = 0.1;
  return settings;
}

inline recurva::gait::PhaseSettings make_phase_settings() {
  recurva::gait::PhaseSettings settings;
  settings.rest = 0.05;
  settings.push_off = 0.45;
  settings.swing = -1.1;
  settings.heel_strike = 0;
  settings.window = 0.04;
  settings.patience = 0.15;
  return settings;
}

template <class Scalar = double>
class Filter : public recurva::gait::ChainFilter<Scalar, 3> {
 public:
  explicit Filter(const recurva::gait::Calibration& calibration = make_calibration(),
                  const recurva::gait::ChainSettings& settings = make_settings(),
                  const recurva::gait::PhaseSettings& phases = make_phase_settings())
      : recurva::gait::ChainFilter<Scalar, 3>(calibration, rate, settings, phases) {}
};

}  // namespace exported::gait_chain_v1
